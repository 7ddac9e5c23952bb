#include "common/metrics.h"

static bool ends_in(const char *name, const char *suffix)
{
    size_t length = strlen(name), wanted = strlen(suffix);

    return length >= wanted && strcmp(name + length - wanted, suffix) == 0;
}

const char *metrics_kind(const struct metric *metric)
{
    if (ends_in(metric->name, "_duration_seconds"))
        return "histogram";
    return ends_in(metric->name, "_total") ? "counter" : "gauge";
}

static void write_label(struct buffer *out, const char *before, const char *name, const char *value)
{
    buffer_printf(out, "%s%s=\"", before, name);
    for (; *value; value++) {
        if (strchr("\\\"\n", *value))
            buffer_append(out, SPAN("\\"));
        buffer_append(out, *value == '\n' ? SPAN("n") : span_of(value, 1));
    }
    buffer_append(out, SPAN("\""));
}

static double number_of(const json_t *value)
{
    if (json_is_array(value))
        return (double)json_array_size(value);
    return json_is_number(value) ? json_number_value(value) : !json_is_false(value);
}

static void write_histogram(struct buffer *out, const char *name, const json_t *histogram)
{
    const json_t *bounds = json_object_get(histogram, "bounds");
    const json_t *counts = json_object_get(histogram, "counts");
    double count = 0;

    for (size_t i = 0; i < json_array_size(counts); i++) {
        count += json_number_value(json_array_get(counts, i));
        if (i < json_array_size(bounds))
            buffer_printf(out, "%s_bucket{le=\"%g\"} %.15g\n", name,
                          json_number_value(json_array_get(bounds, i)), count);
    }
    buffer_printf(out, "%s_bucket{le=\"+Inf\"} %.15g\n%s_sum %.15g\n%s_count %.15g\n", name, count,
                  name, json_number_value(json_object_get(histogram, "sum")), name, count);
}

static void write_series(struct buffer *out, const struct metric *metric, const json_t *object,
                         const char *label)
{
    const json_t *value = json_object_get(object, metric->field);
    const char *name = label ? json_string_value(json_object_get(object, "name")) : NULL;
    const char *text = json_string_value(value);

    if (!value || json_is_null(value))
        return;
    if (json_is_object(value) && ends_in(metric->name, "_duration_seconds")) {
        write_histogram(out, metric->name, value);
        return;
    }
    buffer_printf(out, "%s", metric->name);
    if (name)
        write_label(out, "{", label, name);
    if (text)
        write_label(out, name ? "," : "{", metric->field, text);
    buffer_printf(out, "%s %.15g\n", name || text ? "}" : "", number_of(value));
}

void metrics_write(struct buffer *out, const struct metric *table, const json_t *source,
                   const char *label)
{
    out->failed |= !source;
    for (const struct metric *metric = table; metric->name; metric++) {
        buffer_printf(out, "# HELP %s %s\n# TYPE %s %s\n", metric->name, metric->help, metric->name,
                      metrics_kind(metric));
        if (!label)
            write_series(out, metric, source, NULL);
        for (size_t i = 0; label && i < json_array_size(source); i++)
            write_series(out, metric, json_array_get(source, i), label);
    }
}
