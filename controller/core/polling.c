/*
 * The conversation with each agent: hello, views and polls. A hello under our term is a
 * barrier. The agent then voids all other controller connections, so no command that was delayed
 * on one of them takes effect after the claims that we read.
 */
#include <sys/param.h>

#include "controller/core/internal.h"

/* However long the poll interval is, claims are read this often, unless the lease is long too. */
#define CLAIMS_EVERY_MS 1000

/* With no saved state, we may have taken a term that was used before, by a controller that only
 * agents out of our reach knew of. Those would refuse our views as older than theirs. */
static bool shows_term_reused(const struct cluster *cluster, const struct cluster_hello *hello)
{
    return hello->view && hello->view->term == cluster->term &&
           hello->view->version > cluster->version;
}

void cluster_on_hello(struct cluster *cluster, uint32_t position, const struct cluster_hello *hello,
                      int64_t now)
{
    struct cluster_node *node = &cluster->nodes[position];

    cluster->now = now;
    node->connection = CONNECTION_PROBED;
    node->memory = hello->memory;
    node->handover = hello->handover;
    node->help.able = hello->helps;
    node->engine_failed = hello->engine_failed;
    node->lacks_previous = hello->lacks_previous;
    node->previous = hello->previous;
    node->takes_heartbeats = hello->takes_heartbeats;
    standby_note_hello(cluster, node, hello);
    node->log.on = hello->log.on;
    if (cluster->phase == PHASE_LISTENING) {
        term_note_hello(cluster, node, hello);
    } else if (hello->term > cluster->term && node->accepted_term) {
        cluster_event(cluster, EVENT_LEADER, node, true, "%s now follows another controller",
                      node->entry.name);
        cluster->phase = PHASE_DEPOSED;
    } else if (hello->term > cluster->term || shows_term_reused(cluster, hello)) {
        term_raise(cluster, hello->term);
    } else if (node->hello_term == cluster->term) {
        node->connection = CONNECTION_READY;
        node->accepted_term = node->wants_claims = true;
        node->version_acked = 0; /* it may have restarted */
        node->answered_tick = 0;
        if (!restore_note_hello(cluster, node, hello))
            fence_compare(cluster, node, hello->incarnation);
    }
}

void cluster_on_view(struct cluster *cluster, uint32_t position, uint64_t incarnation,
                     int64_t unvouched_ms, int64_t now)
{
    struct cluster_node *node = &cluster->nodes[position];

    cluster->now = now;
    /* A fiftieth is taken off, as the two clocks may run at different rates. */
    cluster->vouched_at = MAX(cluster->vouched_at, now - unvouched_ms / 50 * 49);
    node->version_acked = node->version_sent;
    node->version_sent = 0;
    if (node->version_acked >= node->admission_version)
        fence_compare(cluster, node, incarnation);
}

void cluster_on_leaving(struct cluster *cluster, uint32_t position, int64_t now)
{
    struct cluster_node *node = &cluster->nodes[position];

    cluster->now = now;
    if (node->leaving)
        return;
    node->leaving = true;
    cluster_event(cluster, EVENT_DRAIN, node, false, "%s is leaving: draining it",
                  node->entry.name);
    cluster_schedule_drain_refill(cluster, 0);
}

void cluster_on_poll_request(struct cluster *cluster, uint32_t position, int64_t now)
{
    cluster->now = now;
    cluster->nodes[position].wants_poll = true;
}

/* Whether the reply was made under the incarnation that the node has in our view. A node that we
 * have begun to fence has none there, and so is never granted. */
static bool is_current(struct cluster *cluster, struct cluster_node *node,
                       const struct cluster_report *report)
{
    if (!node->confirmed_tick || node->poll_tick < node->confirmed_tick)
        return false;
    if (report->has_claims)
        fence_compare(cluster, node, report->incarnation);
    return node->admission == ADMISSION_ACTIVE;
}

void cluster_on_poll(struct cluster *cluster, uint32_t position,
                     const struct cluster_report *report, int64_t now)
{
    struct cluster_node *node = &cluster->nodes[position];
    int64_t elapsed_ms = node->polled_at - node->answered_at;

    cluster->now = now;
    node->silent_since = CLUSTER_NEVER;
    node->answered_at = node->polled_at;
    node->answered_tick = node->poll_tick;
    node->lapsed = report->lapsed;
    client_link_note(cluster, node, report->link);
    if (report->leaving)
        cluster_on_leaving(cluster, position, now);
    else
        node->leaving = false;
    if (is_current(cluster, node, report)) {
        grants_note_reply(cluster, node, report->at);
        if (report->has_claims) {
            claims_reconcile(cluster, node, report);
            standby_reconcile(cluster, node, report);
        }
        monitor_count(cluster, node, report);
        watched_count(cluster, node, &report->help);
        if (!node->granted)
            cluster_schedule_drain_refill(cluster, 0);
        node->granted = true;
        client_link_limit_wait(cluster, node, elapsed_ms);
    }
    node->poll_tick = 0;
}

static void greet(struct cluster *cluster, struct cluster_node *node)
{
    bool has_term = cluster->term && cluster->saved_revision >= cluster->term_revision;

    if (node->connection == CONNECTION_NONE ? !cluster_due(cluster, node->connect_at) : !has_term)
        return;
    node->connection = CONNECTION_GREETING;
    node->hello_term = has_term ? cluster->term : 0;
    cluster_emit(cluster, node, (struct cluster_action){.kind = ACTION_HELLO});
}

/* Whether to hold a new view back from the only admitted node. Once it learns of a second member it
 * needs that one to vouch for it, and the second cannot vouch until it has a view itself. */
static bool awaits_second(const struct cluster *cluster, const struct cluster_node *first)
{
    if (cluster->members != 2 || cluster->settled || first->admission != ADMISSION_ACTIVE)
        return false;
    FOR_EACH_NODE(node, cluster)
    if (cluster_is_member(node) && node->admission != ADMISSION_ACTIVE && !node->version_acked)
        return true;
    return false;
}

static void send_view(struct cluster *cluster, struct cluster_node *node)
{
    if (cluster->phase != PHASE_LEADING || cluster->saved_revision < cluster->view_revision ||
        node->version_sent || node->version_acked == cluster->version ||
        awaits_second(cluster, node))
        return;
    node->version_sent = cluster->version;
    cluster_emit(cluster, node, (struct cluster_action){.kind = ACTION_VIEW});
}

static bool is_poll_due(struct cluster *cluster, const struct cluster_node *node)
{
    uint64_t renewal_ms = cluster->settings.lease_ms * 2 / 5;

    if (node->takes_heartbeats && cluster_is_up(node))
        renewal_ms = MAX(renewal_ms, CLAIMS_EVERY_MS);
    if (node->wants_poll)
        return true;
    if (renewal_ms < cluster->settings.poll_ms &&
        cluster_due(cluster, node->polled_at + (int64_t)renewal_ms))
        return true;
    if (node->answered_tick <= cluster->monitor.cycle_tick ||
        node->answered_tick < node->confirmed_tick)
        return true;
    if (node->confirmed_tick && node->claims_tick < cluster->round_tick &&
        cluster_due(cluster, cluster->round_at))
        return true;
    return cluster->has_late_node &&
           cluster_due(cluster, node->polled_at + (int64_t)cluster->settings.node_timeout_ms / 4);
}

static void send_poll(struct cluster *cluster, struct cluster_node *node)
{
    uint32_t watch[CLUSTER_WATCH_MAX];
    struct cluster_action action = {
        .kind = ACTION_POLL,
        .watch = watch,
        .all_claims = node->wants_claims || node->claims_tick < cluster->round_tick,
    };

    if (node->poll_tick || !is_poll_due(cluster, node))
        return;
    action.watch_count = watched_list(cluster, node, watch);
    node->poll_tick = ++cluster->tick;
    node->polled_at = cluster->now;
    node->wants_grant = node->wants_poll;
    node->wants_claims = node->wants_poll = false;
    connection_expect_answer(cluster, node);
    /* A node that owes an answer may have failed, and each grant would put its failover off. */
    if (cluster_is_up(node) && !node->heartbeat_pending)
        grants_add(cluster, node, &action);
    cluster_emit(cluster, node, action);
}

void polling_step(struct cluster *cluster)
{
    FOR_EACH_NODE(node, cluster)
    {
        if (node->entry.membership == MEMBERSHIP_REMOVED || node->connection == CONNECTION_GREETING)
            continue;
        if (node->connection != CONNECTION_READY) {
            greet(cluster, node);
        } else if (cluster_is_member(node)) {
            send_view(cluster, node);
            send_poll(cluster, node);
            grants_send_heartbeat(cluster, node);
        }
        if (node->admission == ADMISSION_ACTIVE && node->silent_since != CLUSTER_NEVER)
            cluster_due(cluster,
                        node->silent_since + (int64_t)cluster->settings.node_timeout_ms / 2);
    }
}
