/* Stops every agent at once and without draining, so that their logs bring the cluster back warm.
 */
#include "controller/daemon/admin_api.h"
#include "controller/daemon/agent_link.h"

static int check_node(const struct cluster_node *node, const struct agent_link *link,
                      struct error *error)
{
    const char *name = node->entry.name;

    if (!cluster_is_member(node) || (!node->held && !cluster_is_up(node)))
        return 0;
    if (!cluster_is_up(node))
        return error_set(error, "%s does not answer, so it cannot be stopped with the rest", name);
    if (!*link->log.mode)
        return error_set(error, "%s has no log, so its items would be lost; set log in its config",
                         name);
    if (*link->log.fault)
        return error_set(error, "%s's log is not being written: %s", name, link->log.fault);
    if (link->log.unlogged)
        return error_set(error, "%s has yet to write some block sets to its log; try again soon",
                         name);
    return 0;
}

int admin_stopping(const struct admin_call *call, struct error *error)
{
    json_t *running = json_array();

    (void)error;
    for (uint32_t i = 0; i < call->cluster->node_count; i++)
        if (call->cluster->nodes[i].connection == CONNECTION_READY &&
            call->controller->links[i]->told_to_stop)
            json_array_append_new(running, json_string(call->cluster->nodes[i].entry.name));
    channel_reply(call->channel, call->id, json_pack("{s:o}", "running", running));
    return 0;
}

int admin_stop(const struct admin_call *call, struct error *error)
{
    const struct cluster *cluster = call->cluster;
    struct agent_link *const *links = call->controller->links;
    bool force = json_is_true(json_object_get(call->body, "force"));

    for (uint32_t i = 0; !force && i < cluster->node_count; i++)
        if (check_node(&cluster->nodes[i], links[i], error) < 0)
            return error_wrap(error, "nothing is stopped without --force");
    for (uint32_t i = 0; i < cluster->node_count; i++) {
        if (cluster->nodes[i].connection != CONNECTION_READY)
            continue;
        links[i]->told_to_stop = true;
        channel_notify(links[i]->channel, "stop", NULL);
    }
    return admin_stopping(call, error);
}
