/*
 * An agent's log. What it is told is queued, and is written only when something must wait for it,
 * or by chance. A kill loses the queue. A crash of the host also loses what an async log has not
 * synced, and the rules then decide whether the rest is believed.
 */
#include "tests/faults/world.h"

#define WRITE_ODDS 4
#define SYNC_ODDS 16

static void commit(struct world *world, struct sim_log *log)
{
    if (log->failed)
        return;
    log->written = log->queued;
    if (log->syncs || draw(world, SYNC_ODDS) == 0)
        log->synced = log->written;
}

static void discard(struct sim_log *log, uint32_t index)
{
    if (log->kept >> index & 1)
        log->queued.entries[index] = (struct restore_entry){0};
    log->kept &= ~(1U << index);
}

void log_start(struct world *world, unsigned host)
{
    struct sim_log *log = &world->logs[host];

    if (!world->with_logs)
        return;
    log->on = !log->next_run_off;
    if (!log->on || restore_trust(log->syncs, !log->crashed, false) == RESTORE_NOTHING)
        log->written = (struct sim_log_content){0};
    log->queued = log->synced = log->written;
    log->crashed = log->failed = log->next_run_off = false;
    log->kept = 0;
    for (uint32_t i = 0; i < SETS_MAX; i++)
        log->kept |= (unsigned)(log->written.entries[i].role != LOG_ROLE_NONE) << i;
}

void log_note(struct world *world, unsigned host, const struct owner_block_set *set,
              enum owner_action action)
{
    struct sim_log *log = &world->logs[host];
    struct sim_copy *copy = &world->agents[host].copies[set->index];
    struct restore_entry entry = restore_entry_of(set), *logged = &log->queued.entries[set->index];

    if (!log->on)
        return;
    if (action == OWNER_DO_START && log->kept >> set->index & 1 &&
        restore_is_ordered(logged, log->ordered_epoch)) {
        TRACE(world, "%c: restore block set %u", 'a' + host, set->index);
        copy->value = log->queued.values[set->index];
        world->counts->restores++;
    }
    log->kept &= ~(1U << set->index);
    /* A source's entry lingers, here for as long as it can. */
    if (logged->role != LOG_ROLE_SOURCE || entry.role != LOG_ROLE_NONE) {
        *logged = entry;
        log->queued.values[set->index] = copy->value;
    }
    if (restore_must_wait(&entry, action) || draw(world, WRITE_ODDS) == 0)
        commit(world, log);
}

void log_write_value(struct world *world, unsigned host, uint32_t index)
{
    struct sim_log *log = &world->logs[host];

    if (!log->on)
        return;
    log->queued.values[index] = world->agents[host].copies[index].value;
    commit(world, log);
}

void log_follow_call(struct world *world, unsigned host, const struct sim_message *call,
                     struct sim_message *reply)
{
    struct sim_log *log = &world->logs[host];
    struct sim_log_content *content = &log->queued;

    if (!log->on || reply->refused)
        return;
    if (call->kind == MESSAGE_VIEW) {
        content->view = call->view;
        content->members = call->members;
        memcpy(content->incarnations, call->incarnations, sizeof content->incarnations);
        commit(world, log);
    }
    for (uint32_t i = 0; call->kind == MESSAGE_POLL && !call->restoring && i < SETS_MAX; i++)
        discard(log, i);
    if (call->kind != MESSAGE_HELLO)
        return;
    reply->has_log = true;
    if ((reply->view_is_logged = !reply->view.lease_ms)) {
        reply->view = content->view;
        reply->members = content->members;
        memcpy(reply->incarnations, content->incarnations, sizeof reply->incarnations);
    }
    for (uint32_t i = 0; i < SETS_MAX; i++) {
        const struct restore_entry *entry = &content->entries[i];

        if (log->kept >> i & 1)
            reply->offers[reply->count++] = (struct cluster_offer){
                i, entry->role, entry->incarnation, entry->epoch, entry->new_epoch};
    }
}

static void crash(struct world *world, unsigned host)
{
    struct sim_log *log = &world->logs[host];

    TRACE(world, "%c's host crashes", 'a' + host);
    agent_kill(world, host);
    log->written = log->synced;
    log->crashed = true;
}

/* The log is void before any more is acknowledged, and a new one is begun later. */
static void fail_or_mend(struct world *world, unsigned host)
{
    struct sim_log *log = &world->logs[host];

    TRACE(world, "%c's disk %s", 'a' + host, log->failed ? "has room again" : "is full");
    log->failed = !log->failed;
    log->written = log->synced = (struct sim_log_content){0};
}

static void kill_all(struct world *world, bool loses_state)
{
    for (unsigned host = 0; host < HOSTS; host++)
        (host < AGENTS_MAX ? agent_kill : sim_controller_kill)(world, host);
    if (!loses_state)
        return;
    TRACE(world, "the state is lost");
    cluster_record_free(&world->record);
    world->record_lost = true;
}

void log_trouble(struct world *world)
{
    unsigned host = draw(world, world->agent_count);
    uint64_t kind = draw(world, 8);

    if (kind < 2)
        crash(world, host);
    else if (kind == 2)
        fail_or_mend(world, host);
    else if (kind == 3)
        world->logs[host].next_run_off = true;
    else
        kill_all(world, draw(world, 2));
    for (host = 0; host < world->agent_count; host++)
        if (!world->hosts[host].running && draw(world, 4))
            agent_start(world, host);
    if (!world->hosts[world->elected].running)
        sim_controller_start(world, world->elected);
}

bool log_kill_cluster(struct world *world)
{
    const struct cluster *cluster = world->leaders[world->elected - AGENTS_MAX].cluster;
    unsigned listed = 0;

    for (unsigned host = 0; host < world->agent_count; host++) {
        const struct sim_log *log = &world->logs[host];

        if (!log->on || log->failed || log->next_run_off || !log->written.view.lease_ms)
            return false;
        listed += world->agents[host].listed;
    }
    if (!cluster || cluster->phase != PHASE_LEADING)
        return false;
    /* Without its state a controller knows the members only from its config. */
    kill_all(world, listed == cluster->members && draw(world, 2));
    return true;
}
