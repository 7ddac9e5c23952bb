#include "lookup/reply.h"

#include <arpa/inet.h>

bool nal_reply_take_number(struct nal_span *line, uint64_t max, uint64_t *number)
{
    size_t digits = 0;
    uint64_t sum = 0;
    for (; digits < line->length && line->data[digits] >= '0' && line->data[digits] <= '9';
         digits++)
        if (__builtin_mul_overflow(sum, 10, &sum) ||
            __builtin_add_overflow(sum, line->data[digits] - '0', &sum))
            return false;
    *line = (struct nal_span){line->data + digits, line->length - digits};
    *number = sum;
    return digits && sum <= max;
}

enum nal_status nal_reply_value(struct nal_transfer *transfer, struct nal_span line,
                                struct nal_span numbers, struct nal_value *value)
{
    uint64_t flags, length, cas;
    if (!nal_reply_take_number(&numbers, UINT32_MAX, &flags) || !nal_reply_take(&numbers, " ") ||
        !nal_reply_take_number(&numbers, NAL_VALUE_MAX, &length) ||
        !nal_reply_take(&numbers, " ") || !nal_reply_take_number(&numbers, UINT64_MAX, &cas) ||
        numbers.length)
        return nal_reply_failure(transfer, line);

    char *data;
    enum nal_status status = nal_transfer_block(transfer, length, &data);
    if (status == NAL_OK)
        *value = (struct nal_value){data, length, (uint32_t)flags, cas};
    return status;
}

enum nal_status nal_reply_words(struct nal_transfer *transfer, struct nal_span line,
                                const char *prefix, size_t max, uint32_t **words, size_t *count)
{
    struct nal_span rest = line;
    uint64_t length;
    if (!nal_reply_take(&rest, prefix) ||
        !nal_reply_take_number(&rest, max * sizeof **words, &length) || rest.length ||
        length % sizeof **words)
        return nal_reply_failure(transfer, line);

    char *block;
    enum nal_status status = nal_transfer_block(transfer, length, &block);
    if (status != NAL_OK)
        return status;
    *words = (void *)block;
    *count = length / sizeof **words;
    for (size_t i = 0; i < *count; i++)
        (*words)[i] = ntohl((*words)[i]);
    return NAL_OK;
}

enum nal_status nal_reply_failure(struct nal_transfer *transfer, struct nal_span line)
{
    struct nal_span rest = line;
    if (nal_reply_take(&rest, "SERVER_ERROR object too large"))
        return nal_transfer_quote(transfer, NAL_TOO_LARGE, "", line);
    if (nal_reply_take(&rest, "SERVER_ERROR") || nal_reply_take(&rest, "CLIENT_ERROR") ||
        nal_reply_take(&rest, "ERROR"))
        return nal_transfer_quote(transfer, NAL_REFUSED, "", line);
    return nal_transfer_quote(transfer, NAL_DISCONNECTED, "unexpected reply: ", line);
}
