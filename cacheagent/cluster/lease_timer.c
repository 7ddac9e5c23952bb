#include "cacheagent/cluster/lease_timer.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/param.h>

#include "cacheagent/cluster/block_set.h"
#include "cacheagent/cluster/control.h"
#include "cacheagent/cluster/feed.h"
#include "cacheagent/cluster/helpers.h"
#include "cacheagent/cluster/peers.h"
#include "cacheagent/cluster/standbys.h"
#include "common/log.h"
#include "common/timer.h"

#define TICKS_PER_LEASE 10
/* How often the clocks are compared, and how often peers are asked while the lease is suspended. */
#define WATCH_MS 20
#define COMPLAINT_EVERY_MS 10000

struct lease_timer {
    struct node *node;
    struct event *tick;
    struct event *clock_watch;
    struct peers *peers;
    bool wants_poll;
    int64_t complain_ms;
    /* As last acted on. */
    uint64_t incarnation;
    bool leased;
    bool lapsed;
    bool suspended;
};

static void review(struct node *node, const char *cause)
{
    struct owner *owner = &node->owner;
    struct error unused;

    for (size_t i = 0; i < owner->count; i++) {
        struct owner_block_set *owner_set = owner->sets[i];

        node_block_set_act(
            node, (struct owner_step){owner_set, owner_review(owner, owner_set, clock_now_ms())},
            cause, &unused);
    }
    node_standbys_review_all(node);
}

/* The aliases may be gone already, and the resets of this node's connections lost. */
static void wake_own_clients(struct node *node)
{
    waker_find_local(node->waker);
    waker_probe_local(node->waker, node->owner.lease.view.lease_ms);
}

static void follow_incarnation(struct lease_timer *timer)
{
    struct owner *owner = &timer->node->owner;

    if (timer->incarnation)
        log_warning("this node was fenced, and drops its %zu block set%s", COUNTED(owner->held));
    timer->incarnation = owner->lease.incarnation;
    timer->leased = timer->lapsed = false;
    /* A poll tells the incarnation only along with the claims. */
    owner->claims_version++;
    wake_own_clients(timer->node);
    helped_outwait_all_leases(timer->node);
    review(timer->node, "this node was fenced");
    if (timer->incarnation)
        log_info("joined the cluster as incarnation %" PRIu64, timer->incarnation);
}

static void follow_lease(struct lease_timer *timer, bool leased)
{
    timer->leased = leased;
    if (leased && timer->lapsed)
        log_info("the lease is renewed, and serving goes on");
    timer->lapsed = !leased;
    if (leased)
        return;
    log_warning("the lease has run out, as neither a controller nor most nodes answer; nothing "
                "is served until they do");
    timer->node->totals.lapses++;
    wake_own_clients(timer->node);
    review(timer->node, "the lease ran out");
}

static void follow(void *data)
{
    struct lease_timer *timer = data;
    struct node *node = timer->node;
    const struct lease *lease = &node->owner.lease;

    permit_follow(&node->permit, lease);
    node->engine->ops->set_lease(node->engine, &node->permit);
    if (lease->incarnation != timer->incarnation)
        follow_incarnation(timer);
    node->reach->ops->set_lease(node->reach, lease->until_ms, lease->view.lease_ms);
    if (lease_holds(lease, clock_now_ms()) != timer->leased)
        follow_lease(timer, !timer->leased);
    if (timer->suspended && !lease->suspended && node->reach->ops->defend)
        node->reach->ops->defend(node->reach);
    timer->suspended = lease->suspended;
    feed_notice_change(node->feed);
}

/* The questions go out in the next millisecond, since only those from then on count. */
static void seek_confirmation(struct lease_timer *timer, const char *sign)
{
    int64_t now_ms = clock_now_ms();

    follow(timer);
    if (!timer->suspended)
        return;
    timer->node->totals.suspensions++;
    timer->wants_poll = true;
    timer_set_ms(timer->tick, 1);
    if (now_ms < timer->complain_ms)
        return;
    timer->complain_ms = now_ms + COMPLAINT_EVERY_MS;
    log_info("%s, so this machine may have been paused; requests wait until the lease is confirmed",
             sign);
}

void lease_timer_suspend(struct lease_timer *timer, const char *sign)
{
    lease_suspend(&timer->node->owner.lease, clock_now_ms());
    seek_confirmation(timer, sign);
}

static void on_clock_watch(evutil_socket_t fd, short what, void *data)
{
    struct lease_timer *timer = data;
    struct lease *lease = &timer->node->owner.lease;
    int64_t before_ms = clock_now_ms();
    int64_t wall_ms = clock_unix_ms();

    (void)fd, (void)what;
    if (!lease_compare_clocks(lease, before_ms, wall_ms, clock_now_ms()))
        seek_confirmation(timer, "the wall clock has jumped ahead");
    permit_follow(&timer->node->permit, lease);
    timer_set_ms(timer->clock_watch, WATCH_MS);
}

static void on_tick(evutil_socket_t fd, short what, void *data)
{
    struct lease_timer *timer = data;
    struct lease *lease = &timer->node->owner.lease;
    int64_t now_ms = clock_now_ms(), wait_ms = lease->view.lease_ms / TICKS_PER_LEASE + 1;

    (void)fd, (void)what;
    if (lease_tick(lease, now_ms))
        peers_ask(timer->peers);
    else
        peers_rest(timer->peers);
    if (timer->wants_poll)
        control_request_poll(timer->node->control);
    timer->wants_poll = false;
    follow(timer);
    if (lease->suspended && lease->until_ms > now_ms)
        wait_ms = MIN(wait_ms, WATCH_MS);
    if (lease->incarnation)
        timer_set_ms(timer->tick,
                     lease->until_ms > now_ms ? MIN(wait_ms, lease->until_ms - now_ms) : wait_ms);
}

int lease_timer_take_view(struct lease_timer *timer, const struct lease_view *view,
                          struct error *error)
{
    struct node *node = timer->node;
    bool loses_member = lease_view_loses_member(&node->owner.lease, view);

    if (lease_take_view(&node->owner.lease, view, clock_now_ms(), error) < 0)
        return -1;
    if (loses_member)
        waker_probe_all(node->waker, view->lease_ms);
    peers_forget(timer->peers);
    follow(timer);
    review(node, "the other node was fenced");
    if (!evtimer_pending(timer->tick, NULL))
        timer_set_ms(timer->tick, view->lease_ms / TICKS_PER_LEASE);
    return 0;
}

void lease_timer_grant(struct lease_timer *timer, int64_t at_ms, int64_t after_ms)
{
    if (lease_grant(&timer->node->owner.lease, at_ms, after_ms, clock_now_ms()))
        follow(timer);
    else
        seek_confirmation(timer, "more time has passed for the controller than here");
}

void lease_timer_resign(struct lease_timer *timer)
{
    lease_resign(&timer->node->owner.lease, clock_now_ms());
    follow(timer);
}

struct lease_timer *lease_timer_new(struct node *node, struct error *error)
{
    struct lease_timer *timer = calloc(1, sizeof *timer);

    if (timer && (timer->tick = evtimer_new(node->base, on_tick, timer)) &&
        (timer->clock_watch = evtimer_new(node->base, on_clock_watch, timer)) &&
        (timer->peers = peers_new(node, follow, timer))) {
        timer->node = node;
        on_clock_watch(-1, 0, timer);
        return timer;
    }
    lease_timer_free(timer);
    error_format(error, "out of memory");
    return NULL;
}

void lease_timer_free(struct lease_timer *timer)
{
    if (!timer)
        return;
    peers_free(timer->peers);
    timer_free(timer->tick);
    timer_free(timer->clock_watch);
    free(timer);
}
