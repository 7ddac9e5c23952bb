#include "cacheagent/cluster/standbys.h"

#include <stdio.h>

#include "cacheagent/cluster/block_set.h"
#include "cacheagent/cluster/witness_links.h"
#include "cacheagent/standby/standby.h"
#include "common/clock.h"
#include "common/log.h"

static struct endpoint_text address_of(const struct node *node, uint32_t index)
{
    return address_text(nal_pool_address(&node->config.cluster.pool, index));
}

void node_standbys_review(struct node *node, struct owner_block_set *owner_set)
{
    enum standby_action action;

    if (!owner_set->standby && !owner_set->copy)
        return;
    while ((action = standby_review(&node->owner, owner_set, clock_now_ms()))) {
        if (action == STANDBY_DO_DISCARD)
            standby_copy_discard(node->standbys, owner_set->index);
        else
            standby_sender_end(node->standbys, owner_set->index);
    }
    witness_links_notice_change(node->witness_links);
    if (owner_set->cut_waits && !owner_set->standby)
        node_block_set_handle(owner_set->data, OWNER_COPIED, NULL);
}

void node_standbys_review_all(struct node *node)
{
    for (size_t i = 0; i < node->owner.count; i++)
        node_standbys_review(node, node->owner.sets[i]);
}

static struct copy_id describe(const struct standby_identity *id, const char *owner,
                               uint64_t owner_incarnation, uint64_t standby_incarnation)
{
    struct copy_id described = {.index = id->index,
                                .epoch = id->epoch,
                                .number = id->number,
                                .owner_incarnation = owner_incarnation,
                                .standby_incarnation = standby_incarnation};

    snprintf(described.owner, sizeof described.owner, "%s", owner);
    return described;
}

int node_standbys_begin(struct node *node, const struct standby_identity *id, uint16_t port,
                        uint64_t rate, struct error *error)
{
    const struct lease *lease = &node->owner.lease;
    struct owner_block_set *owner_set;

    if (!node->standbys)
        return error_set(error, "the %s engine keeps no standbys; they need the builtin engine",
                         node->engine->ops->name);
    if (!(owner_set = standby_begin(&node->owner, id, clock_now_ms(), error)))
        return -1;

    const struct node_block_set *set = owner_set->data;
    struct sender_order order = {
        describe(id, lease->name, lease->incarnation, id->peer_incarnation),
        {lease_member(lease, id->peer)->endpoint.address, port},
        rate};

    if (standby_sender_begin(node->standbys, set->engine_set, &order, error) == 0)
        return 0;
    standby_end(&node->owner, owner_set);
    node_standbys_review(node, owner_set);
    return -1;
}

void node_standbys_detach(struct node_block_set *set)
{
    if (set->node->standbys)
        standby_sender_end(set->node->standbys, set->owner_set->index);
}

bool node_standbys_promote(struct node_block_set *set)
{
    const struct standby_copy *copy = set->owner_set->copy;
    struct node *node = set->node;
    struct error error;

    if (!copy || !copy->approved)
        return false;

    struct copy_id id =
        describe(&copy->id, copy->id.peer, copy->id.peer_incarnation, copy->incarnation);

    if (standby_copy_promote(node->standbys, &id, set->engine_set, &error) < 0) {
        log_warning("%s restarts empty: %s", address_text(set->at.address).text, error.text);
        return false;
    }
    node->totals.promotions++;
    return true;
}

/* NULL if the news is of an earlier copy. */
static struct owner_block_set *find_source(const struct node *node, const struct copy_id *id)
{
    struct owner_block_set *set = owner_find(&node->owner, id->index);

    return set && set->standby && set->standby->id.number == id->number ? set : NULL;
}

static void on_sender_whole(const struct copy_id *id, void *node)
{
    struct owner_block_set *set = find_source(node, id);

    if (!set)
        return;
    standby_note_whole(set);
    node_standbys_review(node, set);
}

static void on_sender_failed(const struct copy_id *id, const char *cause, void *data)
{
    struct node *node = data;
    struct owner_block_set *set = find_source(node, id);

    if (!set || set->standby->state == STANDBY_ENDING)
        return;
    /* A move to the standby's node uses the copy up. */
    if (set->state == BLOCK_SET_SERVING)
        log_warning("%s loses its standby on %s: %s", address_of(node, id->index).text,
                    set->standby->id.peer, cause);
    standby_end(&node->owner, set);
    node_standbys_review(node, set);
}

static int on_copy_offered(const struct copy_id *id, void *data, struct error *error)
{
    struct node *node = data;
    struct standby_identity offer = {id->index, id->epoch, id->number,
                                     .peer_incarnation = id->owner_incarnation};
    struct owner_block_set *set = owner_find(&node->owner, id->index);

    snprintf(offer.peer, sizeof offer.peer, "%s", id->owner);
    if (id->index >= node->config.cluster.pool.count)
        return error_set(error, "the block set is not of this node's pool");
    standby_make_way(&node->owner, &offer);
    if (set)
        node_standbys_review(node, set);
    return standby_accept(&node->owner, &offer, id->standby_incarnation, error) ? 0 : -1;
}

static void on_copy_ended(const struct copy_id *id, bool damaged, const char *cause, void *data)
{
    struct node *node = data;
    struct owner_block_set *set = owner_find(&node->owner, id->index);

    (void)cause;
    if (!set || !set->copy || set->copy->id.number != id->number)
        return;
    standby_lose_link(&node->owner, set, damaged);
    node_standbys_review(node, set);
}

int node_standbys_open(struct node *node, struct error *error)
{
    static const struct standby_handlers handlers = {on_sender_whole, on_sender_failed,
                                                     on_copy_offered, on_copy_ended};
    struct standby_context context = {.base = node->base,
                                      .move_tls = node->move_tls,
                                      .listener = node->move_listener,
                                      .node_address = node->config.agent.listen.address,
                                      .engine = node->engine,
                                      .handlers = &handlers,
                                      .data = node};

    if (!(node->witness_links = witness_links_new(node, node_standbys_review)))
        return error_set(error, "out of memory");
    if (!node->engine->ops->standbys)
        return 0;
    return (node->standbys = standbys_new(&context, error)) ? 0 : -1;
}

void node_standbys_close(struct node *node)
{
    witness_links_free(node->witness_links);
    if (node->standbys)
        standbys_free(node->standbys);
}
