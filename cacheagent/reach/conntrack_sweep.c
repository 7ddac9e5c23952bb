#include "cacheagent/reach/conntrack_sweep.h"

#include <stdalign.h>
#include <stdlib.h>

#include "cacheagent/net/conntrack.h"
#include "cacheagent/net/route.h"
#include "common/timer.h"

/* This lets the resets of a move get out first, and gathers a drain's moves into few sweeps. */
#define DELAY_MS 1000

struct conntrack_sweep {
    struct conntrack_sweep_settings settings;
    struct mnl_socket *dump;
    struct event *timer;
    bool reading;
    bool wanted;   /* another sweep, after the one that is being read */
    bool spared[]; /* by block set */
};

static bool is_stale(const struct conntrack_sweep *sweep, const struct conntrack_entry *entry)
{
    const struct conntrack_sweep_settings *settings = &sweep->settings;
    int64_t index = nal_pool_block_set(settings->pool, entry->server.address);

    if (entry->server.port != settings->pool->port || index < 0 || sweep->spared[index] ||
        route_get(settings->route, entry->server.address, 0).local)
        return false;
    /* The connections of this host's own clients and containers still pass through it. */
    return route_get(settings->route, entry->client.address, 0).interface_index ==
           settings->interface_index;
}

static int judge(const struct nlmsghdr *message, void *data)
{
    const struct conntrack_sweep *sweep = data;
    struct conntrack_entry entry;

    if (conntrack_parse(message, &entry) && is_stale(sweep, &entry))
        conntrack_delete(sweep->settings.netfilter, &entry);
    return MNL_CB_OK;
}

/* Returns whether there is more. The kernel makes each batch ready as the last one is read. */
static bool read_batch(struct conntrack_sweep *sweep)
{
    alignas(struct nlmsghdr) char batch[NETLINK_ANSWER_BYTES];
    ssize_t length = mnl_socket_recvfrom(sweep->dump, batch, sizeof batch);

    return length > 0 && mnl_cb_run(batch, length, 0, 0, judge, sweep) == MNL_CB_OK;
}

static void on_timer(evutil_socket_t fd, short what, void *data)
{
    struct conntrack_sweep *sweep = data;

    (void)fd, (void)what;
    if (sweep->reading) {
        sweep->reading = read_batch(sweep);
    } else {
        sweep->wanted = false;
        sweep->reading = conntrack_is_in_use() && conntrack_request_dump(sweep->dump) == 0;
    }
    if (sweep->reading || sweep->wanted)
        timer_set_ms(sweep->timer, sweep->reading ? 0 : DELAY_MS);
}

void conntrack_sweep_schedule(struct conntrack_sweep *sweep)
{
    if (!sweep->reading && !sweep->wanted)
        timer_set_ms(sweep->timer, DELAY_MS);
    sweep->wanted = true;
}

void conntrack_sweep_spare(struct conntrack_sweep *sweep, uint32_t address, bool spared)
{
    int64_t index = nal_pool_block_set(sweep->settings.pool, address);

    if (index >= 0)
        sweep->spared[index] = spared;
}

struct conntrack_sweep *conntrack_sweep_new(const struct conntrack_sweep_settings *settings,
                                            struct error *error)
{
    struct conntrack_sweep *sweep = calloc(1, sizeof *sweep + settings->pool->count * sizeof(bool));

    error_format(error, "out of memory");
    if (sweep && (sweep->timer = evtimer_new(settings->base, on_timer, sweep)) &&
        (sweep->dump = netlink_open(NETLINK_NETFILTER, 0, error))) {
        sweep->settings = *settings;
        return sweep;
    }
    conntrack_sweep_free(sweep);
    return NULL;
}

void conntrack_sweep_free(struct conntrack_sweep *sweep)
{
    if (!sweep)
        return;
    timer_free(sweep->timer);
    if (sweep->dump)
        mnl_socket_close(sweep->dump);
    free(sweep);
}
