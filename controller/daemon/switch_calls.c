#include "controller/daemon/switch_calls.h"

#include <stdio.h>
#include <sys/param.h>

#include "common/clock.h"
#include "controller/core/switch.h"
#include "controller/daemon/agent_link.h"

/* The rates follow a change within about this time. */
#define SMOOTHING_MS 2000

static json_int_t number_of(const json_t *object, const char *field)
{
    return json_integer_value(json_object_get(object, field));
}

void switch_calls_read_hello(struct agent_link *link, const json_t *hello)
{
    json_decref(link->warm_switch.previous);
    link->warm_switch =
        (struct node_switch){.previous = json_incref(json_object_get(hello, "previous"))};
}

static bool is_heir(const struct agent_link *link)
{
    const struct controller *controller = link->controller;

    for (uint32_t i = 0; i < controller->cluster->node_count; i++)
        if (cluster_is_up(&controller->cluster->nodes[i]) && controller->links[i] &&
            json_is_object(controller->links[i]->warm_switch.previous))
            return i == link->node;
    return false;
}

void switch_calls_add_to_poll(const struct agent_link *link, json_t *poll)
{
    const struct cluster *cluster = link->controller->cluster;
    const struct cluster_switch *state = &cluster->warm_switch;
    uint64_t recorded = cluster_switch_recorded(cluster, link->node);

    if (recorded)
        json_object_set_new(poll, "recorded", json_integer((json_int_t)recorded));
    if (state->orphaned && is_heir(link))
        json_object_set_new(
            poll, "inherit",
            json_pack("[I, I]", (json_int_t)state->orphanings, (json_int_t)state->orphaned));
}

static void follow_rate(double *per_s, json_int_t *total, json_int_t now, int64_t elapsed_ms)
{
    if (elapsed_ms > 0)
        *per_s += ((double)(now - MIN(*total, now)) * 1000 / (double)elapsed_ms - *per_s) *
                  MIN(1, (double)elapsed_ms / SMOOTHING_MS);
    *total = now;
}

void switch_calls_read_poll(struct agent_link *link, const json_t *reply)
{
    const json_t *field = json_object_get(reply, "switch");
    const char *hindrance = json_string_value(json_object_get(field, "cannot_help"));
    struct node_switch *own = &link->warm_switch;
    int64_t now_ms = clock_now_ms(), elapsed_ms = own->polled_ms ? now_ms - own->polled_ms : 0;

    if (!switch_step_read(json_string_value(json_object_get(field, "step")), &own->step))
        return;
    own->silent = (uint64_t)number_of(field, "silent");
    own->polled_ms = now_ms;
    follow_rate(&own->reads_per_s, &own->reads, MAX(number_of(field, "reads"), 0), elapsed_ms);
    follow_rate(&own->hits_per_s, &own->hits, MAX(number_of(field, "hits"), 0), elapsed_ms);
    snprintf(link->cannot_help, sizeof link->cannot_help, "%s", hindrance ? hindrance : "");
    cluster_on_switch_report(link->controller->cluster, link->node,
                             &(struct cluster_switch_report){
                                 .step = own->step,
                                 .incarnation = (uint64_t)number_of(field, "incarnation"),
                                 .serial = (uint64_t)number_of(field, "serial"),
                                 .owed = (uint64_t)number_of(field, "owed"),
                                 .inherited = (uint64_t)number_of(field, "inherited"),
                                 .helps = !hindrance,
                             });
}
