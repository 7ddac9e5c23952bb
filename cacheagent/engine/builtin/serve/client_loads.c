#include "cacheagent/engine/builtin/serve/client_loads.h"

#include <assert.h>
#include <stdlib.h>

#define SLOT_BITS 12
#define SLOTS (1U << SLOT_BITS)
#define GOLDEN_RATIO 0x9e3779b1U

static_assert(CLIENT_LOADS_MAX < SLOTS, "a search ends at a free slot");

struct client_slot {
    _Atomic uint32_t client; /* 0 if it is free */
    _Atomic uint64_t figures[TRAFFIC_FIGURE_COUNT];
    uint64_t taken[TRAFFIC_FIGURE_COUNT]; /* the control thread's own */
};

struct client_loads {
    _Atomic size_t used;
    struct client_slot slots[SLOTS + 1]; /* the last is for those that had no room */
};

static struct client_slot *slot_of(struct client_loads *loads, uint32_t client)
{
    for (uint32_t at = client * GOLDEN_RATIO >> (32 - SLOT_BITS);; at = (at + 1) % SLOTS) {
        uint32_t found = loads->slots[at].client;

        if (found == client)
            return &loads->slots[at];
        if (found)
            continue;
        if (loads->used == CLIENT_LOADS_MAX)
            return &loads->slots[SLOTS];
        loads->used++;
        loads->slots[at].client = client;
        return &loads->slots[at];
    }
}

void client_loads_add(struct client_loads *loads, uint32_t client, enum traffic_figure figure,
                      uint64_t count)
{
    _Atomic uint64_t *total = &slot_of(loads, client)->figures[figure];

    /* There is one writer at a time, so this needs no locked instruction. */
    atomic_store_explicit(total, atomic_load_explicit(total, memory_order_relaxed) + count,
                          memory_order_relaxed);
}

/* Returns the table that is out of use now. */
static struct client_loads *replace(struct serve_block_set *set, struct client_loads *fresh)
{
    struct client_loads *old = set->client_loads;

    if (!worker_try_lock(set->worker))
        return fresh;
    set->client_loads = fresh;
    worker_unlock(set->worker);
    return old;
}

void client_loads_watch(struct serve_block_set *set, bool wanted)
{
    if (wanted != (set->client_loads != NULL))
        free(replace(set, wanted ? calloc(1, sizeof *set->client_loads) : NULL));
}

static void take_slot(struct client_slot *slot, struct buffer *out)
{
    struct client_load load = {.client = slot->client};
    bool served = false;

    for (size_t i = 0; i < TRAFFIC_FIGURE_COUNT; i++) {
        load.figures[i] = slot->figures[i] - slot->taken[i];
        slot->taken[i] += load.figures[i];
        served |= load.figures[i] != 0;
    }
    if (served)
        buffer_append(out, span_of(&load, sizeof load));
}

void client_loads_take(struct serve_block_set *set, struct buffer *out)
{
    struct client_loads *loads = set->client_loads, *unused = NULL, *fresh;

    if (!loads)
        return;
    if (loads->used == CLIENT_LOADS_MAX && (fresh = calloc(1, sizeof *fresh)))
        unused = replace(set, fresh);
    for (size_t i = 0; i <= SLOTS; i++)
        if (i == SLOTS || loads->slots[i].client)
            take_slot(&loads->slots[i], out);
    free(unused);
}
