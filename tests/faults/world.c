/* One schedule: the cluster starts, faults strike, everything is mended, and it must come to rest.
 */
#include "tests/faults/world.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#define STEPS_MAX 1000000
#define RECOVERY_MS 60000
#define LOOK_EVERY_MS 250
#define FAULTS_MAX 16

void *must(void *memory)
{
    if (!memory) {
        fputs("out of memory\n", stderr);
        abort();
    }
    return memory;
}

void world_trace(const struct world *world, const char *format, ...)
{
    va_list arguments;

    printf("%7" PRId64 " ms  ", world->now);
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
    putchar('\n');
}

void world_wake(struct world *world, unsigned host, int64_t at)
{
    struct sim_host *woken = &world->hosts[host];
    int64_t wait;

    if (at == NEVER)
        return;
    wait = at - host_clock(world, host);
    wait = wait > 0 ? (wait * 1000 + 999 + woken->clock_drift) / (1000 + woken->clock_drift) : 0;
    if (woken->wake_at > world->now + wait)
        woken->wake_at = world->now + wait;
}

static unsigned deliver(struct world *world)
{
    struct sim_socket *end;
    struct sim_message *message = network_take(world, &end);

    if (message && end->host < AGENTS_MAX)
        agent_receive(world, end, message);
    else if (message)
        sim_controller_receive(world, end, message);
    free(message);
    return end->host;
}

/* False if nothing happens until then. */
static bool step(struct world *world, int64_t until)
{
    int64_t at = world->event_count ? world->events[0].at : NEVER;
    unsigned host = HOSTS;

    for (unsigned i = 0; i < HOSTS; i++) {
        if (world->hosts[i].wake_at < at && !world->hosts[i].frozen) {
            at = world->hosts[i].wake_at;
            host = i;
        }
    }
    if (at > until)
        return false;
    world->now = at > world->now ? at : world->now;
    if (host == HOSTS) {
        host = deliver(world);
    } else {
        world->hosts[host].wake_at = NEVER;
        (host < AGENTS_MAX ? agent_tick : sim_controller_tick)(world, host);
    }
    if (host < AGENTS_MAX && !world->hosts[host].frozen)
        invariants_check(world, host);
    if (host >= AGENTS_MAX && world->scope == SCOPE_ANY)
        invariants_note_fences(world);
    world->counts->steps++;
    return true;
}

/* For that long, or for that many steps if they come first. */
static void pass(struct world *world, int64_t ms, uint64_t steps)
{
    int64_t until = world->now + ms;

    for (uint64_t taken = 0; taken < steps && !*world->broken.text; taken++) {
        if (!step(world, until)) {
            world->now = until;
            return;
        }
    }
    if (steps == STEPS_MAX && !*world->broken.text)
        error_format(&world->broken, "livelock: time does not advance");
}

static void await_rest(struct world *world)
{
    int64_t deadline = world->now + RECOVERY_MS + (world->links_fail ? LINK_HOLD_MAX_MS : 0);
    const char *amiss;

    while (!*world->broken.text && (amiss = invariants_await_rest(world))) {
        if (world->now > deadline)
            error_format(&world->broken, "no recovery: %s", amiss);
        pass(world, LOOK_EVERY_MS, STEPS_MAX);
    }
}

static void shape(struct world *world)
{
    static const unsigned delays_ms[] = {0, 1, 5, 40}, lag_odds[] = {0, 0, 200, 25};
    unsigned kind = draw(world, 8), listed;

    world->scope = kind < SCOPE_ANY ? (enum fault_scope)kind : SCOPE_ANY;
    world->agent_count = 2 + draw(world, AGENTS_MAX - 1);
    world->set_count = 2 + draw(world, SETS_MAX - 1);
    world->delay_ms = delays_ms[draw(world, 4)];
    world->lag_odds = world->scope == SCOPE_ANY ? lag_odds[draw(world, 4)] : 0;
    listed = world->agent_count - (draw(world, 4) == 0);
    for (unsigned host = 0; host < HOSTS; host++) {
        world->hosts[host] = (struct sim_host){.wake_at = NEVER};
        world->hosts[host].clock_offset = 1 + (int64_t)draw(world, 1000000);
        world->hosts[host].clock_drift = (int64_t)draw(world, 19) - 9; /* in thousandths */
    }
    TRACE(world, "fault scope %d, %u agents of which %u are listed, %u block sets, delays to %u ms",
          world->scope, world->agent_count, listed, world->set_count, world->delay_ms);
    for (unsigned host = 0; host < listed; host++)
        world->agents[host].listed = true;
    world->elected = AGENTS_MAX;
}

static void await_cut(struct world *world)
{
    int64_t until = world->now + LEASE_MS / 2;

    faults_order_moves(world);
    world->strike_in_cut = true;
    for (int steps = 0; steps < STEPS_MAX && world->strike_in_cut && step(world, until);)
        steps++;
    pass(world, LEASE_MS, draw(world, 8));
}

/* Many faults come a few steps after the last, or after a cut, where the races are. */
static void inject_faults(struct world *world)
{
    world->injecting = true;
    for (uint64_t left = 3 + draw(world, FAULTS_MAX - 2); left > 0 && !*world->broken.text;
         left--) {
        int64_t ms = (int64_t)draw(world, draw(world, 3) ? LEASE_MS / 2 : 3 * LEASE_MS);

        if (draw(world, 4) == 0)
            await_cut(world);
        if (world->links_fail && draw(world, 2))
            faults_change_links(world);
        if (world->with_standbys && draw(world, 2)) {
            faults_trouble_standbys(world);
            pass(world, (int64_t)draw(world, LEASE_MS / 2), STEPS_MAX);
        }
        if (world->with_logs && world->scope == SCOPE_ANY && draw(world, 3) == 0)
            log_trouble(world);
        else
            faults_inject(world);
        pass(world, ms, draw(world, 2) ? STEPS_MAX : draw(world, 30));
    }
    world->injecting = false;
}

/* What standbys are for: the failure of one node loses nothing, and holds no write up for long. */
static void fail_one_node(struct world *world)
{
    faults_fail_one_node(world);
    pass(world, 4 * LEASE_MS, STEPS_MAX);
    world->single_failure = false;
    faults_repair(world);
    await_rest(world);
}

/* What logs are for: every daemon is killed, often in a cut, and they start in any order. */
static void restart_cluster(struct world *world)
{
    /* A message that lags may have a node fenced, which rightly loses its block sets. */
    world->lag_odds = 0;
    pass(world, 4 * LEASE_MS, STEPS_MAX);
    await_rest(world);
    if (draw(world, 2))
        await_cut(world);
    if (*world->broken.text || !log_kill_cluster(world))
        return;
    world->must_stay_warm = ~0U;
    for (unsigned left = world->agent_count + 1; left > 0; left--) {
        unsigned host;

        do
            host = draw(world, world->agent_count + 1);
        while (world->hosts[host < world->agent_count ? host : world->elected].running);
        if (host < world->agent_count)
            agent_start(world, host);
        else
            sim_controller_start(world, world->elected);
        pass(world, (int64_t)draw(world, RESTORE_WAIT_MS / AGENTS_MAX), STEPS_MAX);
    }
    await_rest(world);
    world->must_stay_warm = 0;
}

int world_run(uint64_t seed, bool tracing, struct sim_counts *counts, struct error *error)
{
    struct world world = {.random = random_seeded(seed), .tracing = tracing, .counts = counts};

    shape(&world);
    /* Between nodes that are cut off no move succeeds, so there a failed link does lose items. */
    world.links_fail = seed % 8 == 1 && world.scope != SCOPE_LINKS;
    world.with_standbys = seed % 4 == 2 || seed % 32 == 1;
    world.with_logs = seed % 8 == 3 || seed % 16 == 6;
    for (unsigned host = 0; world.with_logs && host < AGENTS_MAX; host++)
        world.logs[host].syncs = draw(&world, 2);
    faults_repair(&world);
    if (world.scope != SCOPE_ANY || draw(&world, 8))
        await_rest(&world);
    inject_faults(&world);
    faults_repair(&world);
    await_rest(&world);
    if (world.links_fail) {
        /* For long enough that a node which must keep its block sets might be fenced instead. */
        pass(&world, CLUSTER_LINK_WAIT_MS + LEASE_MS, STEPS_MAX);
        faults_repair_links(&world);
        await_rest(&world);
    }
    pass(&world, LEASE_MS, STEPS_MAX);
    await_rest(&world);
    if (world.with_standbys && world.scope == SCOPE_ANY && seed % 8 == 2)
        fail_one_node(&world);
    if (world.with_logs && world.scope == SCOPE_ANY)
        restart_cluster(&world);

    *error = world.broken;
    world.tracing = false;
    for (unsigned host = 0; host < HOSTS; host++)
        (host < AGENTS_MAX ? agent_kill : sim_controller_kill)(&world, host);
    cluster_record_free(&world.record);
    network_free(&world);
    return *error->text ? error_wrap(error, "seed %" PRIu64 ", at %" PRId64 " ms", seed, world.now)
                        : 0;
}
