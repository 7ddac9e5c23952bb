/* An agent's replies. One that is missing or malformed ends the connection. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/log.h"
#include "controller/core/standby.h"
#include "controller/daemon/agent_link.h"
#include "controller/daemon/help_report.h"
#include "controller/daemon/poll_reply.h"
#include "controller/state/record_json.h"

static uint64_t count_of(const json_t *body, const char *field)
{
    return (uint64_t)json_integer_value(json_object_get(body, field));
}

static void copy_text(char *to, size_t size, const json_t *body, const char *field)
{
    const char *text = json_string_value(json_object_get(body, field));

    snprintf(to, size, "%s", text ? text : "");
}

static int read_hello(json_t *body, struct cluster_hello *hello, struct cluster_view *view,
                      struct error *error)
{
    json_t *found = json_object_get(body, "view");
    const json_t *standbys = json_object_get(body, "standbys");

    *hello = (struct cluster_hello){
        .term = count_of(body, "term"),
        .incarnation = count_of(body, "incarnation"),
        .memory = count_of(body, "memory"),
        .handover = json_is_true(json_object_get(body, "handover")),
        .helps = json_is_true(json_object_get(body, "helps")),
        .engine_failed = json_is_string(json_object_get(body, "fault")),
        .lacks_previous = !json_is_object(json_object_get(body, "previous")),
        .previous = count_of(json_object_get(body, "previous"), "fingerprint"),
        .view = json_is_object(found) ? view : NULL,
        .unaware_term = MIN(count_of(body, "unaware_term"), count_of(body, "term")),
        .takes_heartbeats = json_is_true(json_object_get(body, "heartbeats")),
        .standbys = json_is_true(standbys) ? STANDBYS_KEPT
                    : standbys             ? STANDBYS_WITNESSED
                                           : STANDBYS_UNKNOWN_TO_IT,
    };
    if (!json_is_integer(json_object_get(body, "term")) || hello->term > CLUSTER_TERM_MAX ||
        !json_is_integer(json_object_get(body, "incarnation")))
        return error_set(error, "its hello has no valid term or incarnation");
    if (hello->view && view_decode(found, view, error) < 0)
        return error_wrap(error, "its view");
    return 0;
}

void link_on_hello(json_t *body, const char *failure, void *data)
{
    struct agent_link *link = data;
    struct cluster *cluster = link->controller->cluster;
    struct cluster_view view = {0};
    struct cluster_hello hello;
    struct error error;

    if (failure || read_hello(body, &hello, &view, &error) < 0) {
        bool refused = failure && body; /* only for another name or pool */

        link_fail(link, failure ? failure : error.text);
        link->met_stranger = refused;
    } else {
        link->met_stranger = false;
        link->gone_at = 0;
        if (*link->trouble)
            log_info("%s answers", cluster->nodes[link->node].entry.name);
        link->trouble[0] = '\0';
        copy_text(link->version, sizeof link->version, body, "version");
        copy_text(link->engine, sizeof link->engine, body, "engine");
        copy_text(link->fault, sizeof link->fault, body, "fault");
        copy_text(link->cannot_help, sizeof link->cannot_help, body, "cannot_help");
        if (hello.engine_failed)
            events_note(link->controller, EVENT_ENGINE, cluster->nodes[link->node].entry.name, true,
                        "%s cannot serve: %s", cluster->nodes[link->node].entry.name, link->fault);
        link->protection.able = json_is_true(json_object_get(body, "protects"));
        switch_calls_read_hello(link, body);
        link->estimates = json_is_true(json_object_get(body, "estimates"));
        link->threads = (json_int_t)count_of(body, "threads");
        link->move_port = (json_int_t)count_of(body, "move_port");
        link->told_to_stop = false;

        struct log_hello_room room;

        hello.log = log_hello_decode(body, cluster->settings.block_sets, &room);
        cluster_on_hello(cluster, link->node, &hello, clock_now_ms());
        log_hello_room_free(&room);
        controller_wake(link->controller);
    }
    free(view.nodes);
    free(view.protected);
    free(view.warm_switch);
}

void link_on_view(json_t *body, const char *failure, void *data)
{
    struct agent_link *link = data;

    if (failure || !json_is_integer(json_object_get(body, "incarnation"))) {
        link_fail(link, failure ? failure : "its reply to a view has no incarnation");
        return;
    }
    cluster_on_view(link->controller->cluster, link->node, count_of(body, "incarnation"),
                    (int64_t)MIN(count_of(body, "unvouched_ms"), INT32_MAX), clock_now_ms());
    controller_wake(link->controller);
}

void link_on_heartbeat(json_t *body, const char *failure, void *data)
{
    struct agent_link *link = data;
    struct cluster *cluster = link->controller->cluster;
    const json_t *at = json_object_get(body, "at");

    if (failure || !json_is_integer(at) || json_integer_value(at) < 0) {
        link_fail(link, failure ? failure : "its reply to a heartbeat has no valid time");
        return;
    }
    cluster_on_mandate(cluster, link->controller->storage->mandate_until);
    if (cluster_on_heartbeat(cluster, link->node, count_of(body, "incarnation"),
                             json_integer_value(at), clock_now_ms()))
        controller_wake(link->controller);
}

static void read_conflicts(struct controller *controller, const json_t *conflicts)
{
    for (size_t i = 0; i < json_array_size(conflicts) && i < JOURNAL_CONFLICTS; i++) {
        json_int_t index;
        const char *mac;

        if (json_unpack(json_array_get(conflicts, i), "[I, s]", &index, &mac) == 0 &&
            (uint64_t)index < controller->config.cluster.pool.count)
            journal_note_conflict(controller, (uint32_t)index, mac);
    }
}

static void read_link_fault(struct agent_link *link, const json_t *body, enum link_state state)
{
    const struct cluster_node *node = &link->controller->cluster->nodes[link->node];
    bool had_failed = *link->link_fault;

    copy_text(link->link_fault, sizeof link->link_fault, body, "link_fault");
    if (!had_failed && *link->link_fault)
        events_note(link->controller, EVENT_LINK, node->entry.name, true,
                    "%s's link has failed: %s", node->entry.name, link->link_fault);
    else if (had_failed && state == LINK_UP)
        events_note(link->controller, EVENT_LINK, node->entry.name, false, "%s's link is up again",
                    node->entry.name);
}

void link_on_poll(json_t *body, const char *failure, void *data)
{
    struct agent_link *link = data;
    struct cluster *cluster = link->controller->cluster;
    struct cluster_report report = {0};
    struct error error;

    if (failure || poll_reply_decode(body, cluster->settings.block_sets, &report, &error) < 0 ||
        help_report_decode(body, cluster, &report.help, &error) < 0) {
        link_fail(link, failure ? failure : error.text);
    } else {
        if (report.has_claims)
            link->claims_version = (json_int_t)count_of(body, "claims_version");
        link->routers = (json_int_t)count_of(body, "routers");
        read_link_fault(link, body, report.link);
        log_report_decode(body, &link->log);
        protection_read_poll(&link->protection, body);
        read_conflicts(link->controller, json_object_get(body, "conflicts"));
        cluster_on_mandate(cluster, link->controller->storage->mandate_until);
        cluster_on_poll(cluster, link->node, &report, clock_now_ms());
        switch_calls_read_poll(link, body);
        events_read_poll(link, body);
        controller_wake(link->controller);
        link_follow_key(link);
    }
    help_report_free(&report.help);
    poll_reply_free(&report);
}

void link_on_assign(json_t *body, const char *failure, void *data)
{
    struct agent_link *link = data;

    if (!body) {
        link_fail(link, failure);
        return;
    }
    if (!failure)
        cluster_on_promoted(link->controller->cluster, link->node, count_of(body, "promoted"));
    cluster_on_assign(link->controller->cluster, link->node, failure, clock_now_ms());
    controller_wake(link->controller);
}

/* For a drop, a cancel or an outcome, whose effect the next claims show. */
void link_on_done(json_t *body, const char *failure, void *data)
{
    if (!body)
        link_fail(data, failure);
}

void link_on_move(json_t *body, const char *failure, void *data)
{
    struct link_pending_call *pending = data;
    struct agent_link *link = pending->link;
    struct cluster_move_stats stats = {
        .items = count_of(body, "items"),
        .evicted = count_of(body, "evicted"),
        .bytes = count_of(body, "bytes"),
        .connections = count_of(body, "connections"),
        .resets = count_of(body, "resets"),
        .copy_us = count_of(body, "copy_us"),
        .cut_us = count_of(body, "cut_us"),
    };

    if (!body) {
        link_fail(link, failure);
        return;
    }
    cluster_on_move(link->controller->cluster, pending->move, &stats, failure, clock_now_ms());
    controller_wake(link->controller);
    LIST_REMOVE(pending, others);
    free(pending);
}
