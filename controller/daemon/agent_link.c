#include "controller/daemon/agent_link.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/log.h"

void link_hang_up(struct agent_link *link)
{
    channel_close(link->channel);
    link->channel = NULL;
    link->claims_version = -1;
    event_del(link->failed);
    for (struct link_pending_call *pending = LIST_FIRST(&link->pending_calls), *next; pending;
         pending = next) {
        next = LIST_NEXT(pending, others);
        if (pending->answer)
            pending->answer(link, NULL, pending->data);
        free(pending);
    }
    LIST_INIT(&link->pending_calls);
    link->questions = 0;
}

void link_note_trouble(struct agent_link *link, const char *cause)
{
    const struct cluster_entry *entry = &link->controller->cluster->nodes[link->node].entry;

    link->met_stranger = false;
    if (strncmp(cause, link->trouble, sizeof link->trouble - 1) == 0)
        return;
    snprintf(link->trouble, sizeof link->trouble, "%.*s", (int)sizeof link->trouble - 1, cause);
    log_warning("no contact with %s at %s: %s", entry->name,
                host_text(entry->host, entry->address).text, cause);
}

static void start_over(struct agent_link *link)
{
    link_hang_up(link);
    cluster_on_hang_up(link->controller->cluster, link->node, clock_now_ms());
    controller_wake(link->controller);
}

void link_fail(struct agent_link *link, const char *cause)
{
    link_note_trouble(link, cause);
    link_look_up(link);
    start_over(link);
}

void link_follow_key(struct agent_link *link)
{
    const struct cluster_node *node = &link->controller->cluster->nodes[link->node];

    if (!link->channel || !LIST_EMPTY(&link->pending_calls) || node->assigning != CLUSTER_NONE ||
        !channel_has_old_key(link->channel))
        return;
    log_info("connecting to %s again, with the new key", node->entry.name);
    start_over(link);
}

static void on_failed(evutil_socket_t fd, short what, void *data)
{
    struct agent_link *link = data;

    (void)fd, (void)what;
    link_fail(link, link->trouble);
}

static void on_answer(json_t *body, const char *failure, void *data)
{
    struct link_pending_call *pending = data;

    LIST_REMOVE(pending, others);
    pending->link->questions--;
    pending->answer(pending->link, failure ? NULL : body, pending->data);
    free(pending);
}

bool link_ask(struct agent_link *link, const char *op, json_t *body, link_answer_fn *answer,
              void *data)
{
    struct link_pending_call *pending =
        link->questions < LINK_QUESTIONS_MAX ? malloc(sizeof *pending) : NULL;

    if (!pending) {
        json_decref(body);
        return false;
    }
    *pending = (struct link_pending_call){.link = link, .answer = answer, .data = data};
    LIST_INSERT_HEAD(&link->pending_calls, pending, others);
    link->questions++;
    channel_call(link->channel, op, body, LINK_CALL_MS, on_answer, pending);
    return true;
}

struct agent_link *link_new(struct controller *controller, uint32_t node)
{
    struct agent_link *link = malloc(sizeof *link);

    if (!link)
        return NULL;
    *link = (struct agent_link){.controller = controller, .node = node, .claims_version = -1};
    link->resolver = resolver_new(controller->base, link_on_resolved, link);
    if (link->resolver && (link->failed = evtimer_new(controller->base, on_failed, link)))
        return link;
    resolver_free(link->resolver);
    free(link);
    return NULL;
}

void link_free(struct agent_link *link)
{
    if (!link)
        return;
    link_hang_up(link);
    resolver_free(link->resolver);
    json_decref(link->warm_switch.previous);
    event_free(link->failed);
    free(link);
}
