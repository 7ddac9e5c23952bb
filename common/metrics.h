/*
 * Prometheus's text format. Each metric is declared once, as a row that names a field of a JSON
 * object; /metrics and the reference in the manual come from the rows.
 */
#ifndef NAL_COMMON_METRICS_H
#define NAL_COMMON_METRICS_H

#include <jansson.h>

#include "common/buffer.h"

#define METRICS_TYPE "text/plain; version=0.0.4; charset=utf-8"

struct metric {
    const char *name; /* NULL ends the table. A name that ends in _total is a counter's. */
    /* A number, a boolean, or an array, which counts as its length. If absent, there is no series.
     * A string becomes the value of a label of the field's name, in a series that is 1.
     * A name that ends in _duration_seconds is a histogram's, which takes no label. Its field is an
     * object with the upper `bounds`, the `counts` of those buckets and one more, and the `sum`. */
    const char *field;
    const char *help;
};

const char *metrics_kind(const struct metric *metric);

/* `source` is one object. Or, with a `label`, it is an array of objects whose "name" is that
 * label's value. */
void metrics_write(struct buffer *out, const struct metric *table, const json_t *source,
                   const char *label);

#endif
