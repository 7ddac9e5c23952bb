/*
 * Times in a stream are on the writer's clock, and only their distance from its clock frames
 * counts. A frame that was held up on the way makes the writer's clock seem further behind than it
 * is, so the reader goes by the quickest frame so far, and corrects the items that it already has.
 * Time spent in a queue thus lengthens no item's life.
 */
#include <stdlib.h>
#include <sys/param.h>

#include "cacheagent/engine/builtin/store/follow.h"
#include "cacheagent/engine/builtin/store/stream.h"
#include "cacheagent/stream/decoder.h"
#include "common/wire.h"

#define PREFETCHED_FRAMES 16
#define TRANSIT_MS 1 /* allowed for even the quickest frame */
/* The offset follows a clock that runs fast at this distance, so that lesser delays never raise it.
 * It goes by the quickest frame of a window, and gains at most 1 ms in DRIFT_DIVISOR. */
#define DRIFT_SLACK_MS 250
#define DRIFT_WINDOW_MS 60000
#define DRIFT_DIVISOR 1000

struct drift {
    bool followed;
    int64_t window_ms; /* when the window's first frame came */
    int64_t least_ms;  /* of the offsets that its frames have shown */
    int64_t since_ms;  /* the offset has made up for any drift before this time */
};

struct stream_reader {
    struct store_block_set *set;
    struct decoder decoder;
    int64_t offset_ms;      /* from the writer's clock to ours */
    int64_t begun_after_ms; /* the writer began no sooner; ITEM_NEVER if that is unknown */
    struct drift drift;
    /* What the checkpoints have said. It takes effect at the end. */
    bool has_checkpoint;
    struct stream_checkpoint checkpoint;
    size_t counter_count;
    uint64_t counters[COUNTER_COUNT];
};

static int64_t our_time(const struct stream_reader *reader, int64_t ms)
{
    return ms == ITEM_NEVER ? ms : ms + reader->offset_ms;
}

static int64_t offset_of(const struct stream_reader *reader, int64_t clock_ms)
{
    return store_block_set_now(reader->set) - clock_ms - TRANSIT_MS;
}

/* Only items that come later get the higher offset. The present ones count down on our clock. */
static void follow_drift(struct stream_reader *reader, int64_t offset_ms)
{
    struct drift *drift = &reader->drift;
    int64_t now_ms = store_block_set_now(reader->set);

    if (offset_ms <= reader->offset_ms + DRIFT_SLACK_MS) {
        *drift = (struct drift){true, now_ms, offset_ms, now_ms};
        return;
    }
    drift->least_ms = MIN(drift->least_ms, offset_ms);
    if (now_ms - drift->window_ms < DRIFT_WINDOW_MS)
        return;

    int64_t excess_ms = MAX(drift->least_ms - DRIFT_SLACK_MS - reader->offset_ms, 0);
    int64_t rise_ms = MIN(excess_ms, (now_ms - drift->since_ms) / DRIFT_DIVISOR);

    reader->offset_ms += rise_ms;
    *drift = (struct drift){true, now_ms, offset_ms, drift->since_ms + rise_ms * DRIFT_DIVISOR};
}

static void begin_clock(struct stream_reader *reader, int64_t clock_ms)
{
    int64_t now_ms = store_block_set_now(reader->set);

    reader->offset_ms = MIN(now_ms, reader->begun_after_ms) - clock_ms - TRANSIT_MS;
    reader->drift = (struct drift){reader->drift.followed, now_ms, reader->offset_ms, now_ms};
}

static void apply_clock(struct stream_reader *reader, int64_t clock_ms)
{
    int64_t offset_ms = offset_of(reader, clock_ms);

    if (offset_ms < reader->offset_ms) {
        store_block_set_expire_sooner(reader->set, reader->offset_ms - offset_ms);
        reader->offset_ms = offset_ms;
    }
    if (reader->drift.followed)
        follow_drift(reader, offset_ms);
}

static int apply_item(struct stream_reader *reader, struct stream_frame *frame, struct error *error)
{
    struct item *item = &frame->item;

    item->expires_ms = our_time(reader, item->expires_ms);
    if (frame->type == STREAM_AMEND) {
        store_amend(reader->set, store_key(reader->set, item->key), item);
        return 0;
    }
    switch (store_import(reader->set, item)) {
    case STORE_OK:
        return 0;
    case STORE_TOO_LARGE:
        return error_set(error, "a value of %zu bytes is above this node's item_max: raise that",
                         item->value.length);
    default:
        return error_set(error, "out of memory");
    }
}

static void note_checkpoint(struct stream_reader *reader, const struct stream_frame *frame)
{
    struct wire_reader body = {frame->counters, false};

    if (reader->decoder.version >= STREAM_VERSION_2)
        apply_clock(reader, frame->checkpoint.now_ms);
    reader->has_checkpoint = true;
    reader->checkpoint = frame->checkpoint;
    for (size_t i = 0; i < COUNTER_COUNT && body.rest.length > 0; i++) {
        reader->counters[i] = wire_get(&body, 8);
        reader->counter_count = i + 1;
    }
}

bool stream_reader_conclude(struct stream_reader *reader, uint64_t token_gap)
{
    uint64_t *counters = store_block_set_counters(reader->set);

    if (!reader->has_checkpoint)
        return false;
    for (size_t i = 0; i < reader->counter_count; i++) {
        if (i == COUNTER_EVICTIONS)
            counters[i] += reader->counters[i];
        else if (i != COUNTER_ITEMS && i != COUNTER_BYTES)
            counters[i] = reader->counters[i];
    }
    store_block_set_end_copy(reader->set, reader->checkpoint.next_cas + token_gap,
                             our_time(reader, reader->checkpoint.flush_ms));
    reader->has_checkpoint = false;
    return true;
}

static int apply(struct stream_frame *frame, void *data, struct error *error)
{
    struct stream_reader *reader = data;

    switch (frame->type) {
    case STREAM_BEGIN:
        begin_clock(reader, frame->time_ms);
        store_block_set_begin_copy(reader->set, frame->first_cas, frame->copies);
        break;
    case STREAM_CLOCK:
        apply_clock(reader, frame->time_ms);
        break;
    case STREAM_ITEM:
    case STREAM_AMEND:
        return apply_item(reader, frame, error);
    case STREAM_REMOVE:
        store_delete(reader->set, store_key(reader->set, frame->item.key));
        break;
    case STREAM_FLUSH:
        store_flush(reader->set, store_block_set_now(reader->set));
        reader->checkpoint.flush_ms = ITEM_NEVER;
        break;
    case STREAM_CHECKPOINT:
        note_checkpoint(reader, frame);
        break;
    case STREAM_END:
        note_checkpoint(reader, frame);
        stream_reader_conclude(reader, 0);
        break;
    }
    return 0;
}

struct stream_reader *stream_reader_new(struct store_block_set *set, struct error *error)
{
    struct stream_reader *reader = malloc(sizeof(*reader));

    if (reader)
        *reader = (struct stream_reader){
            .set = set,
            .begun_after_ms = ITEM_NEVER,
            .decoder = {.apply = apply, .data = reader, .item_max = store_block_set_item_max(set)}};
    else
        error_format(error, "out of memory");
    return reader;
}

void stream_reader_follow_drift(struct stream_reader *reader)
{
    reader->drift.followed = true;
}

void stream_reader_begun_after(struct stream_reader *reader, int64_t ms)
{
    reader->begun_after_ms = ms;
}

void stream_reader_free(struct stream_reader *reader)
{
    if (reader)
        decoder_free(&reader->decoder);
    free(reader);
}

bool stream_reader_ended(const struct stream_reader *reader)
{
    return reader->decoder.stage == DECODER_ENDED;
}

uint64_t stream_reader_position(const struct stream_reader *reader)
{
    return reader->decoder.position;
}

/* Starts loading the buckets of the next few items, and then the records that they will replace or
 * amend, so that their cache misses overlap. `bytes` begin with a frame. Returns how many of them
 * that has covered. */
static size_t prefetch(const struct stream_reader *reader, struct span bytes)
{
    struct wire_reader frames = {bytes, false};
    struct store_key keys[PREFETCHED_FRAMES];
    size_t count = 0;

    for (int i = 0; i < PREFETCHED_FRAMES && !frames.failed; i++) {
        uint64_t type = wire_get(&frames, 1);
        struct wire_reader body = {wire_get_counted(&frames), false};

        if (type != STREAM_ITEM && type != STREAM_AMEND)
            continue;
        wire_take(&body, STREAM_ITEM_HEAD_SIZE - 1);
        keys[count] = store_key(reader->set, wire_take(&body, wire_get(&body, 1)));
        store_prefetch(reader->set, keys[count++]);
    }
    for (size_t i = 0; i < count; i++)
        store_prefetch_item(reader->set, keys[i]);
    return frames.failed ? bytes.length : bytes.length - frames.rest.length;
}

int stream_read(struct stream_reader *reader, struct span bytes, struct error *error)
{
    struct decoder *decoder = &reader->decoder;

    while (bytes.length) {
        bool at_frame = decoder->stage == DECODER_BODY && !buffer_length(&decoder->partial);
        size_t length = at_frame ? prefetch(reader, bytes) : bytes.length;

        if (decoder_read(decoder, span_of(bytes.data, length), error) < 0)
            return -1;
        bytes = span_skip(bytes, length);
    }
    return 0;
}
