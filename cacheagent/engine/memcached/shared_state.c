#include "cacheagent/engine/memcached/shared_state.h"

#include "common/clock.h"
#include "common/log.h"

_Thread_local bool state_lock_held;

void state_wait_ms(struct memcached_state *state, int64_t ms)
{
    assert(state_lock_held);
    thread_wait_ms(&state->changed, &state->lock, ms);
}

void state_fail(struct memcached_state *state, const struct error *cause)
{
    struct error ignored;

    assert(state_lock_held);
    if (!state->healthy)
        return;
    state->healthy = false;
    state->failure = *cause;
    firewall_set_lease(&state->firewall, 0, &ignored);
    state_broadcast(state);
}

static int restore_firewall(struct memcached_state *state, struct error *error)
{
    if (firewall_install(&state->firewall, error) < 0)
        return -1;
    for (const struct block_set_record *record = state->records; record; record = record->next)
        if (record->open &&
            firewall_set_open(&state->firewall, nal_pool_address(&state->pool, record->index), true,
                              error) < 0)
            return -1;
    return firewall_set_lease(&state->firewall, state->healthy ? state->lease_ms : 0, error);
}

/* Reloading a firewall commonly deletes every table. */
static void repair_firewall(struct memcached_state *state, struct error *error)
{
    if (state->healthy)
        log_warning("the nftables table for memcached was removed or changed, and is put back: %s",
                    error->text);
    if (restore_firewall(state, error) < 0)
        state_fail(state, error);
    else
        state->engine.host_repairs++;
}

void state_update_firewall(struct memcached_state *state, struct block_set_record *record)
{
    bool open = record->started && !record->dirty && !state->emptying;
    struct error error;

    assert(state_lock_held);
    if (open == record->open)
        return;
    record->open = open;
    if (firewall_set_open(&state->firewall, nal_pool_address(&state->pool, record->index), open,
                          &error) < 0)
        repair_firewall(state, &error);
}

void state_update_lease(struct memcached_state *state)
{
    struct error error;

    assert(state_lock_held);
    if (firewall_set_lease(&state->firewall, state->healthy ? state->lease_ms : 0, &error) < 0 ||
        firewall_check(&state->firewall, &error) < 0)
        repair_firewall(state, &error);
}
