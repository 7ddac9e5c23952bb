/* How far a warm switch has come, and what is wrong with it. */
#include <sys/param.h>

#include "controller/core/switch.h"
#include "controller/daemon/agent_link.h"

/* NULL unless the node is up. */
static const struct agent_link *link_of(const struct controller *controller, uint32_t position)
{
    return cluster_is_up(&controller->cluster->nodes[position]) ? controller->links[position]
                                                                : NULL;
}

static const struct agent_link *first_with_previous(const struct controller *controller)
{
    for (uint32_t i = 0; i < controller->cluster->node_count; i++)
        if (link_of(controller, i) && json_is_object(link_of(controller, i)->warm_switch.previous))
            return link_of(controller, i);
    return NULL;
}

/* The core does not know a node's engine, nor the age of its agent. */
static int check_agent(const struct agent_link *link, const char *name, struct error *error)
{
    if (strcmp(link->engine, "memcached") == 0)
        return error_set(error,
                         "%s has the memcached engine, which cannot pass requests on; give every "
                         "node engine = builtin",
                         name);
    if (!link->warm_switch.previous)
        return error_set(error, "the agent of %s is too old for a switch; upgrade it", name);
    return 0;
}

static int check_nodes(const struct controller *controller, struct error *error)
{
    const struct cluster_node *model = NULL;

    for (uint32_t i = 0; i < controller->cluster->node_count; i++) {
        const struct cluster_node *node = &controller->cluster->nodes[i];
        const struct agent_link *link = link_of(controller, i);

        if (link && (check_agent(link, node->entry.name, error) < 0 ||
                     cluster_switch_check_node(node, &model, error) < 0))
            return -1;
    }
    return 0;
}

int switch_check_order(const struct controller *controller, enum switch_step step,
                       struct error *error)
{
    if (step == SWITCH_DONE && first_with_previous(controller))
        return 0;
    if (check_nodes(controller, error) < 0)
        return -1;
    /* The core decides on the other steps, since one may admit nodes with a new [previous]. */
    return step == SWITCH_DONE ? error_set(error, "no node is up; see nalctl status") : 0;
}

const char *link_why_unable(const struct agent_link *link)
{
    const struct cluster *cluster = link->controller->cluster;

    if (*link->fault || !cluster_switch_bars(cluster, &cluster->nodes[link->node]))
        return link->fault;
    if (!link->warm_switch.previous)
        return "a switch is under way, and its agent is too old for that; upgrade it";
    if (json_is_object(link->warm_switch.previous))
        return "its [previous] is not the one that the switch was ordered with; restore that, and "
               "restart it";
    return "a switch is under way, and its config has no [previous]; add that, and restart it";
}

static json_t *name_servers(const json_t *previous, uint64_t servers)
{
    const json_t *names = json_object_get(previous, "servers");
    json_t *named = json_array();

    for (size_t i = 0; i < json_array_size(names) && i < SWITCH_SERVER_BITS; i++)
        if (servers & switch_server_bit(i) && json_is_string(json_array_get(names, i)))
            json_array_append(named, json_array_get(names, i));
    return named;
}

static json_t *encode(const struct controller *controller, const json_t *previous)
{
    const struct cluster *cluster = controller->cluster;
    bool done = cluster->warm_switch.step == SWITCH_DONE;
    double reads = 0, hits = 0;
    uint64_t silent = 0;
    struct error trouble;

    for (uint32_t i = 0; !done && i < cluster->node_count; i++) {
        const struct agent_link *link = link_of(controller, i);

        reads += link ? link->warm_switch.reads_per_s : 0;
        hits += link ? link->warm_switch.hits_per_s : 0;
        silent |= link ? link->warm_switch.silent : 0;
    }
    return json_pack(
        "{s:s, s:b, s:O?, s:f, s:f, s:f, s:o, s:o, s:s?}", "step",
        switch_step_names[cluster->warm_switch.step], "spread", cluster_switch_has_spread(cluster),
        "servers", json_object_get(previous, "count"), "reads_per_s", reads, "previous_hits_per_s",
        hits, "previous_share", reads > 0 ? MIN(hits / reads, 1) : 0, "silent",
        name_servers(previous, silent), "in_doubt",
        name_servers(previous, cluster_switch_in_doubt(cluster)), "trouble",
        !done && check_nodes(controller, &trouble) < 0 ? trouble.text : NULL);
}

void switch_add_to_status(const struct controller *controller, json_t *status)
{
    const struct agent_link *model = first_with_previous(controller);

    json_object_set_new(status, "switch",
                        model ? encode(controller, model->warm_switch.previous) : json_null());
}
