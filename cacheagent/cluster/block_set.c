#include "cacheagent/cluster/block_set.h"

#include <assert.h>
#include <inttypes.h>
#include <stdlib.h>

#include "cacheagent/cluster/control.h"
#include "cacheagent/cluster/deferred_drop.h"
#include "cacheagent/cluster/feed.h"
#include "cacheagent/cluster/helpers.h"
#include "cacheagent/cluster/load.h"
#include "cacheagent/cluster/node_log.h"
#include "cacheagent/cluster/standbys.h"
#include "cacheagent/move/target.h"
#include "cacheagent/net/mss.h"
#include "common/clock.h"
#include "common/log.h"

struct node_block_set *node_block_set_find(const struct node *node, uint32_t index)
{
    const struct owner_block_set *owner_set = owner_find(&node->owner, index);

    return owner_set ? owner_set->data : NULL;
}

void node_block_set_limit_mss(const struct node_block_set *set)
{
    const struct engine_connection_ops *connections = set->engine_set->ops->connections;

    if (connections)
        mss_limit_to_interface(connections->listener(set->engine_set), set->node->reach->interface);
}

/* Stopped, and empty unless it is restored from the log. After a failure the node no longer has the
 * block set. */
static struct node_block_set *open_block_set(struct node *node, struct owner_block_set *owner_set,
                                             struct error *error)
{
    const struct nal_pool *pool = &node->config.cluster.pool;
    struct endpoint at = {nal_pool_address(pool, owner_set->index), pool->port};
    struct node_block_set *set = malloc(sizeof *set);

    assert(!owner_set->data);
    helpers_make_way(node, owner_set->index, "the block set comes to this node");
    deferred_drop_clear(node->deferred_drop);
    error_format(error, "out of memory");
    if (set) {
        *set = (struct node_block_set){.node = node, .owner_set = owner_set, .at = at};
        if (!(set->engine_set = node_log_take(node, owner_set->index)))
            set->engine_set =
                node->engine->ops->open(node->engine, at, node->owner.lease.view.seed, error);
    }
    if (set && set->engine_set) {
        node_block_set_limit_mss(set);
        return owner_set->data = set;
    }
    free(set);
    owner_handle(&node->owner, owner_set, OWNER_LOST, clock_now_ms());
    return NULL;
}

static void forget(struct node_block_set *set)
{
    assert(!set->source && !set->target && !set->helped);
    set->owner_set->data = NULL;
    free(set);
}

static void end_failed_move(struct node_block_set *set, const char *cause)
{
    const char *peer = set->owner_set->peer;

    set->node->totals.moves_failed++;
    if (set->source) {
        log_warning("moving %s to %s failed: %s", address_text(set->at.address).text, peer, cause);
        set->waiter.ended(NULL, cause, set->waiter.data);
    } else {
        log_warning("receiving %s from %s failed: %s", address_text(set->at.address).text, peer,
                    cause);
    }
    set->source = NULL;
    set->target = NULL;
}

static void drop(struct node_block_set *set, const char *cause)
{
    struct engine_block_set *engine_set = set->engine_set;
    struct reach *reach = set->node->reach;
    struct error error;

    helped_drop(set, cause);
    engine_set->ops->stop(engine_set);
    node_standbys_detach(set);
    load_count(set);
    if (set->source)
        move_source_abandon(set->source);
    if (set->target)
        move_target_abandon(set->target, cause);
    /* A client on this host has the alias as its own address, and no reset would reach it later. */
    if (engine_set->ops->connections && !set->target)
        engine_set->ops->connections->reset_from(engine_set, set->at.address);
    if (set->source || set->target)
        end_failed_move(set, cause);
    if (reach->ops->withdraw(reach, set->at.address, &error) < 0)
        log_error("%s", error.text);
    engine_set->ops->drop(engine_set);
    forget(set);
}

static void log_move(const struct node_block_set *set, const struct move_figures *figures)
{
    log_write(figures->resets && figures->carried ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO,
              "moved %s to %s: %" PRIu64 " item%s, %" PRIu64 " connection%s carried, %" PRIu64
              " reset, cut %.2f ms, %" PRIu64 " carried ahead of it",
              address_text(set->at.address).text, set->owner_set->peer, COUNTED(figures->items),
              COUNTED(figures->connections), figures->resets, (double)figures->cut_us / 1000,
              figures->dormant);
    if (figures->evicted)
        log_warning("%s had no room for %" PRIu64 " item%s of %s", set->owner_set->peer,
                    COUNTED(figures->evicted), address_text(set->at.address).text);
}

static void release(struct node_block_set *set)
{
    struct move_figures figures = move_source_release(set->source);
    const struct engine_connection_ops *connections = set->engine_set->ops->connections;
    struct node_totals *totals = &set->node->totals;

    set->source = NULL;
    node_standbys_detach(set);
    load_count(set);
    totals->moves_out++;
    totals->connections_carried += figures.connections;
    totals->connections_reset += figures.resets;
    log_move(set, &figures);
    set->waiter.ended(&figures, NULL, set->waiter.data);
    /* A client whose connection was not carried is waiting for the reset that the drop sends. */
    if (figures.resets && figures.dormant)
        connections->close_some(set->engine_set,
                                connections->count(set->engine_set) - figures.dormant);
    if (figures.carried && (!figures.resets || figures.dormant))
        deferred_drop_add(set->node->deferred_drop, set->engine_set);
    else
        set->engine_set->ops->drop(set->engine_set);
    forget(set);
}

static void take_over(struct node_block_set *set)
{
    load_restart(set);
    move_target_take_over(set->target);
    set->target = NULL;
    set->node->totals.moves_in++;
}

static void ask(struct node_block_set *set, const char *cause)
{
    struct node *node = set->node;

    /* The controller may reach a target that this node does not, and asks it on seeing the claim.
     */
    control_request_poll(node->control);
    if (move_source_ask(set->source, cause) == 0)
        return;
    owner_handle(&node->owner, set->owner_set, OWNER_LOST, clock_now_ms());
    drop(set, "out of memory");
}

static int start(struct node *node, struct owner_block_set *owner_set, struct error *error)
{
    struct node_block_set *set = owner_set->data;

    if (set)
        drop(set, "the block set was assigned anew");
    if (!(set = open_block_set(node, owner_set, error)))
        return -1;
    node_standbys_promote(set);
    node_log_note(node, owner_set, OWNER_DO_START);
    node_standbys_review(node, owner_set);
    node->reach->ops->forget(node->reach, set->at.address);
    load_restart(set);
    node->reach->ops->claim(node->reach, set->at.address, owner_set->epoch, CLAIM_ASSIGNED);
    set->engine_set->ops->start(set->engine_set);
    feed_notice_change(node->feed);
    return 0;
}

static void act(struct node_block_set *set, enum owner_action action, const char *cause)
{
    struct owner_block_set *owner_set = set->owner_set;
    struct node *node = set->node;

    node_log_note(node, owner_set, action);
    switch (action) {
    case OWNER_DO_CUT:
        move_source_cut(set->source);
        break;
    case OWNER_DO_COMMIT:
        move_source_commit(set->source);
        break;
    case OWNER_DO_ASK:
        ask(set, cause);
        break;
    case OWNER_DO_RESUME:
        move_source_resume(set->source);
        end_failed_move(set, cause);
        break;
    case OWNER_DO_RELEASE:
        release(set);
        break;
    case OWNER_DO_SAY_READY:
        move_target_say_ready(set->target);
        break;
    case OWNER_DO_TAKE_OVER:
        take_over(set);
        break;
    case OWNER_DO_DROP:
        drop(set, cause);
        break;
    default:
        assert(action == OWNER_DO_NOTHING);
    }
    node_standbys_review(node, owner_set);
    feed_notice_change(node->feed);
}

int node_block_set_act(struct node *node, struct owner_step step, const char *cause,
                       struct error *error)
{
    if (step.action == OWNER_DO_START)
        return start(node, step.set, error);
    if (step.action != OWNER_DO_NOTHING)
        act(step.set->data, step.action, cause);
    return 0;
}

const char *node_block_set_cause(enum owner_event event)
{
    if (event == OWNER_HEARD_REFUSED)
        return "the target did not take over";
    if (event == OWNER_HEARD_UNKNOWN)
        return "the target has restarted, and may have taken writes before";
    return "the lease ran out";
}

void node_block_set_handle(struct node_block_set *set, enum owner_event event, const char *cause)
{
    act(set, owner_handle(&set->node->owner, set->owner_set, event, clock_now_ms()),
        cause ? cause : node_block_set_cause(event));
}

void node_block_set_drop_all(struct node *node, const char *cause)
{
    helped_outwait_all_leases(node);
    for (size_t i = 0; i < node->owner.count; i++)
        if (node->owner.sets[i]->data)
            node_block_set_handle(node->owner.sets[i]->data, OWNER_LOST, cause);
}

static void on_move_event(enum owner_event event, const char *cause, void *set)
{
    node_block_set_handle(set, event, cause);
}

static struct move_context context_of(struct node_block_set *set)
{
    struct node *node = set->node;

    return (struct move_context){.base = node->base,
                                 .control_tls = node->control_tls,
                                 .move_tls = node->move_tls,
                                 .node_address = node->config.agent.listen.address,
                                 .lease = &node->owner.lease,
                                 .reach = node->reach,
                                 .handover = node_hands_over(node) ? node->handover : NULL,
                                 .at = set->at,
                                 .owner_set = set->owner_set,
                                 .engine_set = set->engine_set,
                                 .report = on_move_event,
                                 .data = set};
}

int node_block_set_send(struct node *node, const struct move_source_order *order,
                        struct move_waiter waiter, struct error *error)
{
    struct owner_block_set *owner_set =
        owner_send(&node->owner, &order->move, clock_now_ms(), error);

    if (!owner_set)
        return -1;

    struct node_block_set *set = owner_set->data;
    struct move_context context = context_of(set);
    struct move_source_order own_order = *order;

    own_order.waits = set->helped;
    if (set->helped)
        owner_end_review_soon(set->helped);
    set->waiter = waiter;
    if ((set->source = move_source_begin(&context, &own_order, error)))
        return 0;
    owner_handle(&node->owner, owner_set, OWNER_BROKEN, clock_now_ms());
    return -1;
}

int node_block_set_receive(struct node *node, struct move_link *link,
                           const struct frame_offer *offer, struct error *error)
{
    const struct nal_pool *pool = &node->config.cluster.pool;
    struct owner_block_set *owner_set;
    struct node_block_set *set;

    if (nal_pool_block_set(pool, offer->at.address) != offer->move.index ||
        offer->at.port != pool->port)
        return error_set(error, "%s is not of this node's pool", endpoint_text(offer->at).text);
    if (move_target_check_size(offer, node->config.agent.name, node->size.memory, error) < 0 ||
        !(owner_set = owner_receive(&node->owner, &offer->move, offer->target_incarnation,
                                    clock_now_ms(), error)) ||
        !(set = open_block_set(node, owner_set, error)))
        return -1;

    struct move_context context = context_of(set);

    node_log_note(node, owner_set, OWNER_DO_NOTHING);
    if (!(set->target = move_target_begin(&context, link, offer))) {
        node_block_set_handle(set, OWNER_LOST, NULL);
        return error_set(error, "out of memory");
    }
    if (move_target_takes_copy(set->target))
        node_log_note_copy(node, owner_set->index);
    return 0;
}
