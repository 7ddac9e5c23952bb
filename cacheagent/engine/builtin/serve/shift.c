#include "cacheagent/engine/builtin/serve/shift.h"

#include <assert.h>
#include <sys/param.h>

#include "cacheagent/engine/builtin/serve/dormant.h"
#include "cacheagent/engine/builtin/serve/guests.h"
#include "cacheagent/engine/builtin/serve/placement.h"
#include "common/wire.h"

/* How much of the stream is taken or applied in one hold of a worker's lock. */
#define SLICE_BYTES (32 << 10)
#define SLICE_BYTES_MAX (256 << 10)
#define SLICES_PER_STEP 4
#define BACKLOG_MAX (512 << 10)
/* While the new worker is stuck, the block set's requests are held back on the old one. So the
 * shift is given up after this many steps in a row without progress, which take a second or two. */
#define STALLS_MAX 1000

/* Needs the new worker's lock. */
static void clear(struct shift *shift)
{
    assert(worker_is_locked(shift->to));
    shift->set->shift = NULL;
    stream_reader_free(shift->reader);
    if (shift->copy)
        store_unfollow(&shift->watcher);
    store_block_set_free(shift->copy);
    buffer_free(&shift->dropped);
    buffer_free(&shift->to_drop);
    buffer_free(&shift->piece);
    *shift = (struct shift){0};
}

/* Needs the old worker's lock. */
static void end_follower(struct shift *shift)
{
    follower_end_locked(shift->follower);
    shift->follower = NULL;
}

void shift_cancel(struct serve_block_set *set)
{
    struct shift *shift = set->shift;

    if (!shift)
        return;

    struct worker *to = shift->to;

    if (shift->follower)
        follower_end(shift->follower);
    worker_lock(to);
    clear(shift);
    worker_unlock(to);
}

void shift_begin(struct shift *shift, struct serve_block_set *set, struct worker *to)
{
    assert(!shift->set && set->running && set->follower_count == 0 && to != set->worker);
    *shift = (struct shift){.set = set, .to = to, .slice = SLICE_BYTES};
    set->shift = shift;
    shift->follower = follower_new(set, &shift->cause);
    if (shift->follower)
        shift->follower->backlog_max = BACKLOG_MAX;
    else
        shift->failed = true;
}

static void note_drop(struct store_follower *watcher, enum store_change change,
                      const struct item *item)
{
    struct shift *shift = (struct shift *)watcher;
    const uint64_t *counters = store_block_set_counters(shift->copy);
    uint64_t drops = counters[COUNTER_EVICTIONS] + counters[COUNTER_RECLAIMED];

    /* A removal that the stream asks for is not counted. */
    if (change != CHANGE_REMOVED || drops == shift->drops)
        return;
    shift->drops = drops;
    wire_put_counted(&shift->dropped, item->key);
}

/* Needs the old worker's lock. Once the stream has `ended`, a key that the copy has again stays. */
static void drop_from_original(struct shift *shift, bool ended)
{
    struct store_block_set *original = shift->set->store_set;
    struct wire_reader reader = {.rest = buffer_span(&shift->to_drop)};
    struct item item;

    while (reader.rest.length && !shift->to_drop.failed) {
        struct span key = wire_get_counted(&reader);

        if (!ended || !store_get(shift->copy, store_key(shift->copy, key), STORE_PEEK, &item))
            store_delete(original, store_key(original, key));
    }
    buffer_consume(&shift->to_drop, buffer_length(&shift->to_drop));
}

static void open_copy(struct shift *shift)
{
    shift->copy = store_block_set_new(shift->to->store, shift->set->seed, 1, &shift->cause);
    if (!shift->copy)
        return;
    shift->watcher = (struct store_follower){.changed = note_drop, .has_all = true};
    store_follow(shift->copy, &shift->watcher);
    shift->reader = stream_reader_new(shift->copy, &shift->cause);
}

/* Applies up to `most` bytes of the piece. Needs the new worker's lock. */
static void apply(struct shift *shift, size_t most)
{
    struct span slice = buffer_span(&shift->piece);
    struct error *cause = &shift->cause;

    slice.length = MIN(slice.length, most);
    if (!shift->copy)
        open_copy(shift);
    shift->failed = !shift->reader || stream_read(shift->reader, slice, cause) < 0;
    if (!shift->dropped.failed)
        buffer_append(&shift->to_drop, buffer_span(&shift->dropped));
    buffer_consume(&shift->dropped, buffer_length(&shift->dropped));
    if (shift->piece.failed || shift->dropped.failed || shift->to_drop.failed) {
        error_format(cause, "out of memory");
        shift->failed = true;
    }
    buffer_consume(&shift->piece, slice.length);
}

static bool try_apply(struct shift *shift)
{
    if (!worker_try_lock(shift->to))
        return false;
    apply(shift, SLICE_BYTES_MAX);
    worker_unlock(shift->to);
    return true;
}

static bool try_drop(struct shift *shift)
{
    if (!worker_try_lock(shift->set->worker))
        return false;
    drop_from_original(shift, false);
    worker_unlock(shift->set->worker);
    return true;
}

/* The next slice of the snapshot is as large as these changes, so it ends under any load. */
static bool try_take(struct shift *shift)
{
    shift->complete = follower_take(shift->follower, shift->slice, &shift->piece);

    size_t taken = buffer_length(&shift->piece);

    shift->slice = MIN(MAX(taken - MIN(taken, shift->slice), SLICE_BYTES), SLICE_BYTES_MAX);
    return taken || shift->complete || shift->piece.failed;
}

/* Needs both workers' locks, and leaves the old one with no pointer to the block set. */
static void cut(struct shift *shift)
{
    struct serve_block_set *set = shift->set;

    follower_finish_locked(shift->follower, &shift->piece);
    apply(shift, SIZE_MAX);
    end_follower(shift);
    if (!shift->failed && (set->pins || store_has_snapshot_under_way(set->store_set))) {
        error_format(&shift->cause, "a follower has begun a snapshot");
        shift->failed = true;
    }
    if (shift->failed)
        return;
    drop_from_original(shift, true);
    store_unfollow(&shift->watcher);
    worker_watch(set->worker, &set->listener, 0);
    dormant_wake_all(set);
    for (struct connection *each = TAILQ_FIRST(&set->connections); each;
         each = TAILQ_NEXT(each, siblings))
        connection_park(each);
    set->worker->generation++;
    placement_change(set, shift->to, shift->copy);
    placement_wake(set);
    shift->copy = NULL;
    clear(shift);
}

/* Both locks are taken at once. Were the block set first taken off the old worker, and the new one
 * then found stuck, nobody would serve it. */
static bool try_cut(struct shift *shift)
{
    struct worker *from = shift->set->worker, *to = shift->to;
    struct worker *first = from->number < to->number ? from : to;
    struct worker *second = first == from ? to : from;

    if (!worker_try_lock(first))
        return false;

    bool locked = worker_try_lock(second), cuts = locked && guests_allow_shift(shift->set);

    if (cuts)
        cut(shift);
    if (locked)
        worker_unlock(second);
    worker_unlock(first);
    return cuts;
}

static bool try_advance(struct shift *shift)
{
    if (buffer_length(&shift->to_drop) && !try_drop(shift))
        return false;
    if (buffer_length(&shift->piece) || shift->piece.failed)
        return try_apply(shift);
    return shift->complete ? try_cut(shift) : try_take(shift);
}

/* The old worker goes first, so that it serves freely again even if the new one is stuck. */
static bool try_give_up(struct shift *shift)
{
    struct worker *from = shift->set->worker, *to = shift->to;

    if (shift->follower) {
        if (!worker_try_lock(from))
            return false;
        end_follower(shift);
        worker_unlock(from);
    }
    if (!worker_try_lock(to))
        return false;
    clear(shift);
    worker_unlock(to);
    return true;
}

int shift_step(struct shift *shift, struct error *error)
{
    /* A slice is taken, and then applied. */
    for (int i = 0; i < 2 * SLICES_PER_STEP && !shift->failed; i++) {
        if (!try_advance(shift)) {
            if ((shift->failed = ++shift->stalls >= STALLS_MAX))
                error_format(&shift->cause, "one of the two threads does not end its turn");
            break;
        }
        if (!shift->set)
            return 1;
        shift->stalls = 0;
    }
    if (!shift->failed)
        return 0;
    *error = shift->cause;
    return try_give_up(shift) ? -1 : 0;
}
