/* The parts that replies have in common, in memcached's text protocol and for guests. */
#ifndef NAL_LOOKUP_REPLY_H
#define NAL_LOOKUP_REPLY_H

#include <string.h>

#include "lookup/transfer.h"

/* No memcached takes a longer value. */
#define NAL_VALUE_MAX (1 << 30)

/* Takes `prefix` off the line, if the line starts with it. */
static inline bool nal_reply_take(struct nal_span *line, const char *prefix)
{
    size_t length = strlen(prefix);
    if (line->length < length || memcmp(line->data, prefix, length) != 0)
        return false;
    *line = (struct nal_span){line->data + length, line->length - length};
    return true;
}

static inline bool nal_reply_is(struct nal_span line, const char *text)
{
    return nal_reply_take(&line, text) && !line.length;
}

/* Takes a decimal number off the line. False if there is none, or it is above `max`. */
bool nal_reply_take_number(struct nal_span *line, uint64_t max, uint64_t *number);

/* `numbers` is the end of `line`, and is "FLAGS LENGTH TOKEN". Reads the value that follows. */
enum nal_status nal_reply_value(struct nal_transfer *transfer, struct nal_span line,
                                struct nal_span numbers, struct nal_value *value);

/* `line` is to be `prefix` and a length. Reads the block that follows, which has at most `max`
 * words of 4 bytes in network order. *words is the caller's to free. */
enum nal_status nal_reply_words(struct nal_transfer *transfer, struct nal_span line,
                                const char *prefix, size_t max, uint32_t **words, size_t *count);

/* The failure that a line stands for, which is none of the replies that were expected. */
enum nal_status nal_reply_failure(struct nal_transfer *transfer, struct nal_span line);

#endif
