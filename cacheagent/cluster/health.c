#include "cacheagent/cluster/health.h"

#include "cacheagent/cluster/control.h"
#include "cacheagent/cluster/lease_timer.h"
#include "cacheagent/cluster/node_log.h"
#include "common/log.h"
#include "common/timer.h"

#define CHECK_EVERY_MS 100

static void check_engine(struct node *node)
{
    struct engine_size before = node->size;
    struct error fault = {""};
    bool failed = node->engine->ops->check
                      ? node->engine->ops->check(node->engine, &node->size, &fault) < 0
                      : node_log_check_disk(node, &fault) < 0;
    bool news = strcmp(fault.text, node->fault.text) != 0;

    node->fault = fault;
    if (failed && news)
        log_error("this node cannot serve: %s", fault.text);
    else if (news)
        log_info("this node can serve again");
    if (failed && node->owner.lease.incarnation)
        lease_timer_resign(node->lease_timer);
    if (news || before.memory != node->size.memory)
        control_hang_up(node->control);
}

static void check_link(struct node *node)
{
    struct error cause = {""};
    struct reach *reach = node->reach;
    bool works = interface_check_link(&node->interface, &cause) == 0 &&
                 (!reach->ops->check || reach->ops->check(reach, &cause) == 0);
    bool had_failed = *node->link_fault.text;

    if (link_damping_observe(&node->link, works, clock_now_ms()))
        control_request_poll(node->control);
    if (node->link.state == LINK_RECOVERING)
        error_format(&cause,
                     "%s works again, and gets its addresses back once it has done so for %d s",
                     node->interface.name, (int)(node->link.hold_ms / 1000));
    node->link_fault = link_state_has_failed(node->link.state) ? cause : (struct error){""};
    if (!had_failed && *node->link_fault.text)
        log_error("clients cannot reach this node: %s", cause.text);
    else if (had_failed && !*node->link_fault.text)
        log_info("the link on %s is up again", node->interface.name);
}

static void on_check(evutil_socket_t fd, short what, void *data)
{
    struct node *node = data;

    (void)fd, (void)what;
    check_engine(node);
    check_link(node);
    timer_set_ms(node->health_check, CHECK_EVERY_MS);
}

int health_watch(struct node *node, struct error *error)
{
    const struct workers_settings *workers = &node->config.agent.workers;
    struct error cause;

    node->size = (struct engine_size){workers->memory, workers->threads};
    link_damping_start(&node->link, interface_check_link(&node->interface, &cause) == 0,
                       clock_now_ms());
    if (!(node->health_check = evtimer_new(node->base, on_check, node)))
        return error_set(error, "out of memory");
    on_check(-1, 0, node);
    return 0;
}
