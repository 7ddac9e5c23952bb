#include "cacheagent/cluster/witness_links.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/queue.h>

#include "cacheagent/cluster/call.h"
#include "cacheagent/cluster/control.h"
#include "cacheagent/rules/standby.h"
#include "common/packed.h"
#include "common/timer.h"

#define CALL_MS 1000
#define RETRY_MS 20
#define POLL_DELAY_MS 30 /* so that one poll reports many copies */

struct witness_link {
    SLIST_ENTRY(witness_link) others;
    struct witness_links *links;
    char name[CONFIG_NAME_MAX]; /* empty for the controller */
    struct channel *channel;    /* NULL for the controller, which is called on its own connection */
    /* What is being gathered, or has been sent and not answered. */
    json_t *arms;
    struct buffer revocations;
    bool arming, revoking;
    bool wanted; /* it is a standby or a witness of some copy */
};

struct witness_links {
    struct node *node;
    witness_links_review_fn *review;
    struct event *send, *poll;
    SLIST_HEAD(, witness_link) nodes;
    struct witness_link controller;
    uint64_t greeting, run; /* of the controller that was last called */
    uint64_t claims_version;
};

static void end_arming(struct witness_link *link)
{
    json_decref(link->arms);
    link->arms = NULL;
    link->arming = false;
}

static void end_revoking(struct witness_link *link)
{
    buffer_free(&link->revocations);
    link->revocations = (struct buffer){0};
    link->revoking = false;
}

static void hang_up(struct witness_link *link)
{
    channel_close(link->channel);
    link->channel = NULL;
    end_arming(link);
    end_revoking(link);
}

static void retry_soon(struct witness_links *links)
{
    if (!evtimer_pending(links->send, NULL))
        timer_set_ms(links->send, RETRY_MS);
}

static void on_armed(json_t *body, const char *failure, void *data)
{
    struct witness_link *link = data;
    struct node *node = link->links->node;
    const json_t *answers = json_object_get(body, "armed");

    for (size_t i = 0; !failure && i < json_array_size(link->arms); i++) {
        const json_t *row = json_array_get(link->arms, i);
        uint64_t number = (uint64_t)json_integer_value(json_array_get(row, 1));
        struct owner_block_set *set =
            owner_find(&node->owner, (uint32_t)json_integer_value(json_array_get(row, 0)));

        if (!set->standby || set->standby->id.number != number)
            continue;
        if (json_is_true(json_array_get(answers, i)))
            standby_hear_armed(&node->owner, set, number,
                               (uint64_t)json_integer_value(json_array_get(row, 2)));
        else
            standby_end(&node->owner, set);
        link->links->review(node, set);
    }
    end_arming(link);
    /* After a partition a new connection gets through sooner than TCP's next retry. */
    if (!body)
        hang_up(link);
    retry_soon(link->links);
}

static void on_recorded(json_t *body, const char *failure, void *data)
{
    struct witness_link *link = data;
    struct node *node = link->links->node;
    struct span rows = buffer_span(&link->revocations);
    uint64_t index, number;

    /* An agent that is too old to keep records is also too old to give its word for a copy. */
    if (body && failure && strcmp(failure, "unknown call") == 0)
        failure = NULL;
    while (!failure && packed_take(&rows, &index) && packed_take(&rows, &number)) {
        struct owner_block_set *set = owner_find(&node->owner, (uint32_t)index);

        standby_hear_recorded(set, number, link->name, link->links->run);
        link->links->review(node, set);
    }
    end_revoking(link);
    if (!body)
        hang_up(link);
    if (failure)
        retry_soon(link->links);
    else
        timer_set_ms(link->links->send, 0);
}

static void on_closed(struct channel *channel, const char *cause, void *link)
{
    (void)channel, (void)cause;
    ((struct witness_link *)link)->channel = NULL;
}

/* NULL if out of memory. */
static struct witness_link *link_to(struct witness_links *links, const char *name)
{
    struct witness_link *link = *name ? SLIST_FIRST(&links->nodes) : &links->controller;

    while (link && strcmp(link->name, name) != 0)
        link = SLIST_NEXT(link, others);
    if (!link && (link = calloc(1, sizeof *link))) {
        link->links = links;
        snprintf(link->name, sizeof link->name, "%s", name);
        SLIST_INSERT_HEAD(&links->nodes, link, others);
    }
    if (link)
        link->wanted = true;
    return link;
}

static void gather_arm(struct witness_link *link, const struct standby_source *source)
{
    json_t *ids = json_array();

    for (size_t i = 0; i < source->offered.count; i++)
        json_array_append_new(ids, json_integer((json_int_t)source->offered.each[i].id));
    /* A list that lacks a witness would let fewer of them allow a promotion. */
    if (json_array_size(ids) == source->offered.count &&
        (link->arms || (link->arms = json_array())))
        json_array_append_new(link->arms, json_pack("[I, I, I, O]", (json_int_t)source->id.index,
                                                    (json_int_t)source->id.number,
                                                    (json_int_t)source->serial, ids));
    json_decref(ids);
}

static void gather_revocation(struct witness_links *links, const struct owner_block_set *set,
                              const char *name)
{
    struct witness_link *link = link_to(links, name);

    if (!link || link->revoking || !standby_wants_record(&links->node->owner, set, name))
        return;
    packed_put(&link->revocations, set->index);
    packed_put(&link->revocations, set->standby->id.number);
}

static bool is_listed(const struct witnesses *witnesses, const char *name)
{
    for (size_t i = 0; i < witnesses->count; i++)
        if (strcmp(witnesses->each[i].name, name) == 0)
            return true;
    return false;
}

static void gather(struct witness_links *links, const struct owner_block_set *set)
{
    const struct standby_source *source = set->standby;
    const struct witnesses *armed = &source->armed, *offered = &source->offered;
    struct witness_link *standby = link_to(links, source->id.peer);

    if (standby && !standby->arming && standby_wants_arming(set))
        gather_arm(standby, source);
    for (size_t i = 0; i < offered->count; i++)
        gather_revocation(links, set, offered->each[i].name);
    for (size_t i = 0; i < armed->count; i++)
        if (!is_listed(offered, armed->each[i].name))
            gather_revocation(links, set, armed->each[i].name);
    if (!is_listed(offered, source->id.peer) && !is_listed(armed, source->id.peer))
        gather_revocation(links, set, source->id.peer);
}

static struct channel *connect_link(struct witness_link *link)
{
    static const struct channel_handlers handlers = {.closed = on_closed};
    struct node *node = link->links->node;
    const struct lease_member *member = lease_member(&node->owner.lease, link->name);
    struct error unreachable;

    if (!*link->name)
        return node->control->leader;
    if (!link->channel && member)
        link->channel =
            channel_connect(node->base, node->control_tls, node->config.agent.listen.address,
                            member->endpoint, &handlers, link, &unreachable);
    return link->channel;
}

static void send_gathered(struct witness_link *link)
{
    const struct lease *lease = &link->links->node->owner.lease;
    struct channel *channel = connect_link(link);
    struct span rows = buffer_span(&link->revocations);

    if (!channel || link->revocations.failed) {
        hang_up(link);
        return;
    }
    if (link->arms && !link->arming) {
        link->arming = true;
        channel_call(channel, "arm", json_pack("{s:O}", "copies", link->arms), CALL_MS, on_armed,
                     link);
    }
    if (rows.length && !link->revoking) {
        link->revoking = true;
        channel_call(channel, "revoke",
                     json_pack("{s:s, s:I, s:s%}", "name", lease->name, "incarnation",
                               (json_int_t)lease->incarnation, "copies", rows.data, rows.length),
                     CALL_MS, on_recorded, link);
    }
}

static void send_or_free(struct witness_links *links)
{
    struct witness_link **place = &SLIST_FIRST(&links->nodes), *link;

    while ((link = *place)) {
        if (link->wanted) {
            send_gathered(link);
            link->wanted = false;
            place = &SLIST_NEXT(link, others);
        } else {
            *place = SLIST_NEXT(link, others);
            hang_up(link);
            free(link);
        }
    }
}

static void on_send(evutil_socket_t fd, short what, void *data)
{
    struct witness_links *links = data;
    struct node *node = links->node;
    bool unsettled = false;

    (void)fd, (void)what;
    /* A call on a connection that has been replaced gets no answer. */
    if (links->greeting != node->control->greetings)
        end_revoking(&links->controller);
    links->greeting = node->control->greetings;
    links->run = node->owner.controller.greeted;
    for (size_t i = 0; i < node->owner.count; i++) {
        struct owner_block_set *set = node->owner.sets[i];

        /* Enough may have recorded it while this node had no lease. */
        if (set->standby && set->standby->state == STANDBY_ENDING)
            links->review(node, set);
        if (!set->standby)
            continue;
        gather(links, set);
        unsettled |= set->standby->state == STANDBY_ENDING || standby_wants_arming(set);
    }
    send_gathered(&links->controller);
    send_or_free(links);
    /* This replaces the wait of none that the reviews above have asked for. */
    if (unsettled)
        timer_set_ms(links->send, RETRY_MS);
}

static void on_poll_due(evutil_socket_t fd, short what, void *data)
{
    struct witness_links *links = data;

    (void)fd, (void)what;
    links->claims_version = links->node->owner.claims_version;
    control_request_poll(links->node->control);
}

void witness_links_notice_change(struct witness_links *links)
{
    timer_set_ms(links->send, 0);
    if (links->claims_version != links->node->owner.claims_version &&
        !evtimer_pending(links->poll, NULL))
        timer_set_ms(links->poll, POLL_DELAY_MS);
}

struct witness_links *witness_links_new(struct node *node, witness_links_review_fn *review)
{
    struct witness_links *links = calloc(1, sizeof *links);

    if (links && (links->send = evtimer_new(node->base, on_send, links)) &&
        (links->poll = evtimer_new(node->base, on_poll_due, links))) {
        links->node = node;
        links->review = review;
        links->controller.links = links;
        return links;
    }
    witness_links_free(links);
    return NULL;
}

void witness_links_free(struct witness_links *links)
{
    if (!links)
        return;
    send_or_free(links);
    end_revoking(&links->controller);
    timer_free(links->send);
    timer_free(links->poll);
    free(links);
}
