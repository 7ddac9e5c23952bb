#include "cacheagent/cluster/deferred_drop.h"

#include <stdlib.h>

#include "cacheagent/rules/owner.h"
#include "common/timer.h"

#define KEPT_MS 50
#define CLOSES_PER_MS 128

struct deferred_drop {
    struct event *timer;
    size_t count;
    struct engine_block_set *sets[OWNER_MOVES_MAX];
};

void deferred_drop_clear(struct deferred_drop *deferred)
{
    while (deferred->count) {
        struct engine_block_set *set = deferred->sets[--deferred->count];

        set->ops->drop(set);
    }
}

static void on_timer(evutil_socket_t fd, short what, void *data)
{
    struct deferred_drop *deferred = data;

    (void)fd, (void)what;
    if (!deferred->count)
        return;

    struct engine_block_set *set = deferred->sets[deferred->count - 1];

    if (set->ops->connections->count(set) > CLOSES_PER_MS) {
        set->ops->connections->close_some(set, CLOSES_PER_MS);
    } else {
        deferred->count--;
        set->ops->drop(set);
    }
    timer_set_ms(deferred->timer, 1);
}

void deferred_drop_add(struct deferred_drop *deferred, struct engine_block_set *set)
{
    if (deferred->count == COUNT_OF(deferred->sets))
        deferred_drop_clear(deferred);
    deferred->sets[deferred->count++] = set;
    timer_set_ms(deferred->timer, KEPT_MS);
}

struct deferred_drop *deferred_drop_new(struct event_base *base, struct error *error)
{
    struct deferred_drop *deferred = calloc(1, sizeof *deferred);

    if (deferred && (deferred->timer = evtimer_new(base, on_timer, deferred)))
        return deferred;
    free(deferred);
    error_format(error, "out of memory");
    return NULL;
}

void deferred_drop_free(struct deferred_drop *deferred)
{
    if (!deferred)
        return;
    deferred_drop_clear(deferred);
    event_free(deferred->timer);
    free(deferred);
}
