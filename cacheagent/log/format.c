#include "cacheagent/log/format.h"

#include <assert.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#define HEAD_MAGIC "NALH"
#define SEGMENT_MAGIC "NALG"
#define MAGIC_SIZE 4
#define SUM_SIZE 8
#define ENTRY_SIZE 25
/* Some 9,000 years. Within it, no sum of times overflows. */
#define TIME_MAX ((int64_t)1 << 48)

static char *store(char *to, uint64_t value, size_t width)
{
    wire_store(to, value, width);
    return to + width;
}

static char *store_preamble(char *to, const char *magic)
{
    return store(mempcpy(to, magic, MAGIC_SIZE), LOG_VERSION, 2);
}

static void seal(char *start, const char *end, size_t size)
{
    assert((size_t)(end - start) == size - SUM_SIZE);
    wire_store(start + size - SUM_SIZE, XXH3_64bits(start, size - SUM_SIZE), SUM_SIZE);
}

/* Checks a header of that size, and leaves *fields at what follows its version. */
static int unseal(struct span bytes, const char *magic, size_t size, struct wire_reader *fields,
                  struct error *error)
{
    *fields = (struct wire_reader){bytes, false};
    if (bytes.length < size)
        return error_set(error, "it is cut off after %zu bytes", bytes.length);
    if (!span_equal(wire_take(fields, MAGIC_SIZE), span_of_string(magic)))
        return error_set(error, "it is damaged, or no file of a log");

    unsigned version = wire_get(fields, 2);
    struct wire_reader sum = {span_skip(bytes, size - SUM_SIZE), false};

    if (version != LOG_VERSION)
        return error_set(error, "it has version %u, but this agent reads version %d", version,
                         LOG_VERSION);
    if (wire_get(&sum, SUM_SIZE) != XXH3_64bits(bytes.data, size - SUM_SIZE))
        return error_set(error, "its header is damaged");
    return 0;
}

static bool is_time(int64_t ms)
{
    return ms > -TIME_MAX && ms < TIME_MAX;
}

void log_head_store(char to[LOG_HEAD_SIZE], const struct log_head *head)
{
    char *at = store_preamble(to, HEAD_MAGIC);

    at = store(at, head->id, 8);
    at = store(at, head->first, 8);
    at = store(at, head->last, 8);
    at = store(at, head->clock_offset_ms, 8);
    at = store(at, head->durable, 1);
    at = mempcpy(at, head->boot, sizeof head->boot);
    at = mempcpy(at, head->identity, sizeof head->identity);
    seal(to, at, LOG_HEAD_SIZE);
}

int log_head_read(struct span bytes, struct log_head *head, struct error *error)
{
    struct wire_reader fields;

    if (unseal(bytes, HEAD_MAGIC, LOG_HEAD_SIZE, &fields, error) < 0)
        return -1;
    head->id = wire_get(&fields, 8);
    head->first = wire_get(&fields, 8);
    head->last = wire_get(&fields, 8);
    head->clock_offset_ms = (int64_t)wire_get(&fields, 8);
    head->durable = wire_get(&fields, 1);
    memcpy(head->boot, fields.rest.data, sizeof head->boot);
    memcpy(head->identity, fields.rest.data + sizeof head->boot, sizeof head->identity);
    if (head->first > head->last || head->last > INT64_MAX || !is_time(head->clock_offset_ms) ||
        head->identity[LOG_IDENTITY_SIZE - 1])
        return error_set(error, "it is malformed");
    return 0;
}

void log_segment_store(char to[LOG_SEGMENT_HEADER_SIZE], const struct log_segment *segment)
{
    char *at = store_preamble(to, SEGMENT_MAGIC);

    at = store(at, segment->id, 8);
    at = store(at, segment->number, 8);
    at = store(at, segment->end, 8);
    seal(to, at, LOG_SEGMENT_HEADER_SIZE);
}

int log_segment_read(struct span bytes, struct log_segment *segment, struct error *error)
{
    struct wire_reader fields;

    if (unseal(bytes, SEGMENT_MAGIC, LOG_SEGMENT_HEADER_SIZE, &fields, error) < 0)
        return -1;
    segment->id = wire_get(&fields, 8);
    segment->number = wire_get(&fields, 8);
    segment->end = wire_get(&fields, 8);
    if (segment->end < LOG_SEGMENT_HEADER_SIZE || segment->end > LOG_SEGMENT_MAX)
        return error_set(error, "it is malformed");
    return 0;
}

static uint64_t batch_sum(const char *header, struct span records,
                          const struct log_segment *segment, uint64_t at)
{
    uint64_t place = segment->id + segment->number * LOG_SEGMENT_MAX + at;

    return XXH3_64bits_withSeed(header, LOG_BATCH_HEADER_SIZE - SUM_SIZE,
                                place ^ XXH3_64bits(records.data, records.length));
}

void log_batch_store(char to[LOG_BATCH_HEADER_SIZE], const struct log_batch *batch,
                     const struct log_segment *segment, uint64_t at)
{
    char *end = store(to, batch->records.length, 4);

    end = store(end, batch->clock_ms, 8);
    end = store(end, batch->wall_ms, 8);
    store(end, batch_sum(to, batch->records, segment, at), SUM_SIZE);
}

uint64_t log_batch_size(struct span bytes)
{
    return LOG_BATCH_HEADER_SIZE + wire_get(&(struct wire_reader){bytes, false}, 4);
}

bool log_batch_read(struct span bytes, const struct log_segment *segment, uint64_t at,
                    struct log_batch *batch)
{
    struct wire_reader reader = {bytes, false};
    size_t length = wire_get(&reader, 4);

    batch->clock_ms = (int64_t)wire_get(&reader, 8);
    batch->wall_ms = (int64_t)wire_get(&reader, 8);

    uint64_t sum = wire_get(&reader, SUM_SIZE);

    batch->records = wire_take(&reader, length);
    return !reader.failed && sum == batch_sum(bytes.data, batch->records, segment, at) &&
           is_time(batch->clock_ms) && is_time(batch->wall_ms);
}

void log_record_put(struct buffer *out, const struct log_record *record)
{
    char start[LOG_RECORD_HEADER_SIZE + ENTRY_SIZE];
    char *body = start + LOG_RECORD_HEADER_SIZE, *at = body;

    if (record->type == LOG_RECORD_PIECE) {
        at = store(at, record->first_cas, 8);
    } else if (record->type == LOG_RECORD_ENTRY) {
        at = store(at, record->entry.role, 1);
        at = store(at, record->entry.incarnation, 8);
        at = store(at, record->entry.epoch, 8);
        at = store(at, record->entry.new_epoch, 8);
    }
    store(store(store(start, record->type, 1), record->index, 4), at - body + record->bytes.length,
          4);
    buffer_append(out, span_of(start, at - start));
    buffer_append(out, record->bytes);
}

int log_record_take(struct span *records, struct log_record *record, struct error *error)
{
    struct wire_reader reader = {*records, false};

    *record = (struct log_record){.type = wire_get(&reader, 1)};
    record->index = wire_get(&reader, 4);

    struct wire_reader body = {wire_get_counted(&reader), false};

    if (record->type == LOG_RECORD_PIECE) {
        record->first_cas = wire_get(&body, 8);
    } else if (record->type == LOG_RECORD_ENTRY) {
        record->entry.role = wire_get(&body, 1);
        record->entry.incarnation = wire_get(&body, 8);
        record->entry.epoch = wire_get(&body, 8);
        record->entry.new_epoch = wire_get(&body, 8);
    } else if (record->type != LOG_RECORD_CLEAR && record->type != LOG_RECORD_VIEW) {
        return error_set(error, "a record has the unknown type 0x%02x", record->type);
    }
    record->bytes = body.rest;
    *records = reader.rest;
    if (reader.failed || body.failed || record->entry.role >= LOG_ROLE_COUNT)
        return error_set(error, "a record of type '%c' is malformed", record->type);
    return 0;
}
