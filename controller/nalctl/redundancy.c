#include "controller/nalctl/redundancy.h"

#include <assert.h>
#include <stdio.h>

#include "common/span.h"

#define FOR_EACH_DAEMON(each, deployment)                                                          \
    for (const struct deployed_daemon *(each) = (deployment)->daemons;                             \
         (each) < (deployment)->daemons + (deployment)->count; (each)++)

/* What is left running, by enum daemon_role. */
struct survivors {
    unsigned all[ROLE_ETCD + 1], running[ROLE_ETCD + 1];
    bool loses_controller;
};

struct deployed_daemon *deployment_add(struct deployment *deployment, enum daemon_role role,
                                       struct endpoint at, const char *name)
{
    assert(deployment->count < COUNT_OF(deployment->daemons));
    deployment->daemons[deployment->count] =
        (struct deployed_daemon){.role = role, .host = at.address, .port = at.port, .name = name};
    return &deployment->daemons[deployment->count++];
}

static const struct deployed_daemon *node_on(const struct deployment *deployment, uint32_t host)
{
    FOR_EACH_DAEMON(each, deployment)
    if (each->role == ROLE_NODE && each->host == host)
        return each;
    return NULL;
}

static bool is_on_drained_host(const struct deployment *deployment,
                               const struct deployed_daemon *daemon)
{
    const struct deployed_daemon *node =
        daemon->role == ROLE_NODE ? daemon : node_on(deployment, daemon->host);

    return node && node->drained;
}

static struct survivors survivors_without(const struct deployment *deployment, uint32_t host,
                                          bool without_drained)
{
    struct survivors remains = {0};

    FOR_EACH_DAEMON(each, deployment)
    {
        bool lost = each->host == host || (without_drained && is_on_drained_host(deployment, each));

        remains.all[each->role]++;
        remains.running[each->role] += !each->down && !lost;
        remains.loses_controller |= each->role == ROLE_CONTROLLER && !each->down && lost;
    }
    return remains;
}

/* Why no node would have a lease, or NULL. A leader that lives on needs no quorum of the nodes to
 * grant leases, but its successor must be accepted by half of them. */
static const char *cause_of_outage(const struct survivors *left)
{
    if (2 * left->running[ROLE_NODE] > left->all[ROLE_NODE])
        return NULL;
    if (!left->running[ROLE_CONTROLLER])
        return "no controller is left";
    if (left->all[ROLE_ETCD] && 2 * left->running[ROLE_ETCD] <= left->all[ROLE_ETCD])
        return "etcd has no quorum";
    if (left->loses_controller && 2 * left->running[ROLE_NODE] < left->all[ROLE_NODE])
        return "too few nodes are left for another controller to take over";
    return NULL;
}

static const char *remedy_for(const struct weak_host *weak, const struct survivors *left)
{
    if (weak->down)
        return "Start the nodes that are down, or remove them";
    if (weak->drained)
        return "Keep that host running until they are undrained, or remove them before they stop";
    if (left->all[ROLE_NODE] == 1)
        return "Run three nodes";
    if (left->all[ROLE_NODE] > 2)
        return "Spread the nodes over more hosts";
    return left->all[ROLE_ETCD]
               ? "Add a third node, or spread the controllers and etcd's members over three hosts"
               : "Add a third node, or give the controller a host of its own (nalctl init "
                 "--controller ADDRESS)";
}

static bool judge_host(const struct deployment *deployment, uint32_t host, bool without_drained,
                       struct weak_host *weak)
{
    const struct deployed_daemon *node = node_on(deployment, host);
    struct survivors left = survivors_without(deployment, host, without_drained);
    const char *cause = cause_of_outage(&left);

    if (!cause)
        return false;
    *weak = (struct weak_host){.host = host};
    FOR_EACH_DAEMON(each, deployment)
    {
        if (each->role == ROLE_NODE && each->down)
            weak->down = each->name;
        else if (each->drained && without_drained)
            weak->drained = each->name;
    }
    error_format(
        &weak->text,
        "%sif %s%s stops or fails, the whole cache stops: %s, and %u of %u nodes would be no "
        "majority. %s",
        without_drained ? "while the drained nodes' hosts are off, " : "",
        node ? "the host of " : "the host ", node ? node->name : address_text(host).text, cause,
        left.running[ROLE_NODE], left.all[ROLE_NODE], remedy_for(weak, &left));
    return true;
}

/* So that each host is judged once. */
static bool is_first_running(const struct deployment *deployment,
                             const struct deployed_daemon *daemon)
{
    for (const struct deployed_daemon *each = deployment->daemons; each < daemon; each++)
        if (each->host == daemon->host && !each->down)
            return false;
    return !daemon->down;
}

bool deployment_find_weak_host(const struct deployment *deployment, size_t *position,
                               struct weak_host *weak)
{
    while (*position < deployment->count) {
        const struct deployed_daemon *daemon = &deployment->daemons[(*position)++];

        if (is_first_running(deployment, daemon) &&
            (judge_host(deployment, daemon->host, false, weak) ||
             judge_host(deployment, daemon->host, true, weak)))
            return true;
    }
    return false;
}

void deployment_warn(const struct deployment *deployment)
{
    struct weak_host weak;
    size_t position = 0;

    fflush(stdout);
    if (deployment_find_weak_host(deployment, &position, &weak))
        fprintf(stderr, "nalctl: warning: %s.\n", weak.text.text);
}
