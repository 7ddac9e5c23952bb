#include "cacheagent/daemon.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/eventfd.h>
#include <sys/param.h>
#include <unistd.h>

#include "cacheagent/cluster/block_set.h"
#include "cacheagent/cluster/control.h"
#include "cacheagent/cluster/deferred_drop.h"
#include "cacheagent/cluster/exporter.h"
#include "cacheagent/cluster/feed.h"
#include "cacheagent/cluster/health.h"
#include "cacheagent/cluster/helpers.h"
#include "cacheagent/cluster/lease_timer.h"
#include "cacheagent/cluster/network.h"
#include "cacheagent/cluster/node_log.h"
#include "cacheagent/cluster/reload.h"
#include "cacheagent/cluster/shutdown.h"
#include "cacheagent/cluster/standbys.h"
#include "cacheagent/cluster/switching.h"
#include "cacheagent/engine/builtin/builtin.h"
#include "cacheagent/engine/memcached/memcached_engine.h"
#include "cacheagent/host_limits.h"
#include "cacheagent/move/listener.h"
#include "common/clock.h"
#include "common/listen_address.h"
#include "common/log.h"
#include "common/notify.h"
#include "common/timer.h"
#include "common/tls.h"

#define DESCRIPTORS_PREPARED 65535

static const int signals[] = {SIGTERM, SIGINT, SIGHUP};

static void on_signal(evutil_socket_t number, short what, void *node)
{
    (void)what;
    if (number == SIGHUP)
        node_reload(node);
    else
        shutdown_begin(node);
}

/* A move's waits are far shorter than the coarse clock's tick. */
static struct event_base *new_precise_loop(void)
{
    struct event_config *config = event_config_new();
    struct event_base *base;

    if (!config)
        return NULL;
    event_config_set_flag(config, EVENT_BASE_FLAG_PRECISE_TIMER | EVENT_BASE_FLAG_NO_CACHE_TIME);
    base = event_base_new_with_config(config);
    event_config_free(config);
    return base;
}

/* Growing the table of a threaded process waits for the kernel some 10 ms: not in a cut. */
static void grow_descriptor_table(void)
{
    int any = eventfd(0, EFD_CLOEXEC);
    int high = fcntl(any, F_DUPFD_CLOEXEC, MIN(getdtablesize() - 1, DESCRIPTORS_PREPARED));

    if (high >= 0)
        close(high);
    if (any >= 0)
        close(any);
}

static void on_background(evutil_socket_t fd, short what, void *data)
{
    struct node *node = data;
    int64_t now_ms = clock_now_ms();

    (void)fd, (void)what;
    timer_set_ms(node->background, node->engine->ops->tend(node->engine, now_ms) - now_ms);
}

static int start_background_work(struct node *node, struct error *error)
{
    if (!node->engine->ops->tend)
        return 0;
    if (!(node->background = evtimer_new(node->base, on_background, node)))
        return error_set(error, "out of memory");
    timer_set_ms(node->background, 0);
    return 0;
}

static int open_engine(struct node *node, struct error *error)
{
    const struct nal_pool *pool = &node->config.cluster.pool;
    struct engine_block_set *trial;

    if (node->config.agent.engine == AGENT_ENGINE_MEMCACHED) {
        node->engine = memcached_engine_open(&node->config.memcached, pool, error);
        return node->engine ? 0 : agent_config_blame(&node->config, "engine", error);
    }
    memcached_engine_clean_up(pool);
    if (!(node->engine = builtin_open(&node->config.agent.workers, error)))
        return agent_config_blame(&node->config, "memory", error);
    /* Finds a server that has the port on every address now, and not at the first assignment. */
    trial = node->engine->ops->open(
        node->engine, (struct endpoint){nal_pool_address(pool, 0), pool->port}, 0, error);
    if (!trial)
        return config_blame(node->config.file, "cluster", NULL, "port", error);
    trial->ops->drop(trial);
    return 0;
}

static int on_first_frame(struct move_link *link, struct move_frame frame, void *data,
                          struct error *error)
{
    struct node *node = data;
    struct frame_offer offer;

    if (frame.type == FRAME_FORWARD)
        return forwarder_accept(node->forwarder, link, error);
    if (frame.type != FRAME_OFFER)
        return error_set(error, "a move begins with an offer");
    if (frame_read_offer(frame.body, &offer, error) < 0)
        return -1;
    return node_block_set_receive(node, link, &offer, error);
}

/* The ports come first: whoever has them is this host's only agent, and may remove aliases. */
static int open_node(struct node *node, struct error *error)
{
    const struct keyring *keyring = &node->config.cluster.keyring;
    struct endpoint move_port = {node->config.agent.listen.address,
                                 (uint16_t)node->config.agent.move_port};

    memcpy(node->owner.lease.name, node->config.agent.name, CONFIG_NAME_MAX);
    if (!(node->base = new_precise_loop()))
        return error_set(error, "set up the event loop: out of memory or descriptors");
    if (!(node->control_tls = tls_new(keyring, TLS_CONTROL_PROTOCOL, error)) ||
        !(node->move_tls = tls_new(keyring, TLS_MOVE_PROTOCOL, error)))
        return -1;
    if (!(node->control = control_open(node, error)))
        return agent_config_blame(&node->config, "listen", error);
    if (!(node->move_listener = move_listener_open(node->base, node->move_tls, move_port,
                                                   on_first_frame, node, error)))
        return agent_config_blame(&node->config, "move_port", error);
    node->alone_ms = clock_now_ms();
    if (network_open(node, error) < 0 || open_engine(node, error) < 0 ||
        switching_open(node, error) < 0 || node_log_open(node, error) < 0 ||
        start_background_work(node, error) < 0 || node_standbys_open(node, error) < 0 ||
        !(node->deferred_drop = deferred_drop_new(node->base, error)) ||
        !(node->lease_timer = lease_timer_new(node, error)) || health_watch(node, error) < 0)
        return -1;
    if (helpers_open(node, error) < 0 || feed_open(node, error) < 0 ||
        !(node->http = node_exporter_start(node, error)))
        return -1;
    grow_descriptor_table();
    return 0;
}

static void close_node(struct node *node)
{
    node_log_close(node);
    node_block_set_drop_all(node, "the agent stops");
    helpers_close(node);
    http_stop(node->http);
    feed_close(node->feed);
    node->feed = NULL;
    deferred_drop_free(node->deferred_drop);
    shutdown_free(node->shutdown);
    lease_timer_free(node->lease_timer);
    timer_free(node->background);
    timer_free(node->health_check);
    node_standbys_close(node);
    move_listener_close(node->move_listener);
    control_close(node->control);
    if (node->engine)
        node->engine->ops->close(node->engine);
    switching_close(node);
    network_close(node);
    tls_free(node->move_tls);
    tls_free(node->control_tls);
    if (node->base)
        event_base_free(node->base);
    owner_free(&node->owner);
    agent_config_free(&node->config);
}

static int serve(struct node *node, struct error *error)
{
    struct event *events[COUNT_OF(signals)] = {0};
    int result = open_node(node, error);

    for (size_t i = 0; result == 0 && i < COUNT_OF(signals); i++)
        if (!(events[i] = evsignal_new(node->base, signals[i], on_signal, node)) ||
            evsignal_add(events[i], NULL) < 0)
            result = error_set(error, "catch signals: out of memory");
    if (result == 0) {
        log_info("%s waits for a controller on %s, with the %s engine", node->config.agent.name,
                 endpoint_text(node->config.agent.listen).text, node->engine->ops->name);
        notify_ready();
        event_base_dispatch(node->base);
        if (*node->failure.text)
            result = error_set(error, "%s", node->failure.text);
    }
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        timer_free(events[i]);
    return result;
}

static int find_own_address(struct agent_config *config, bool check, struct error *error)
{
    struct agent_settings *agent = &config->agent;

    if ((check ? listen_address_check : listen_address_await)(agent->listen_host, &agent->listen,
                                                              error) < 0 ||
        cluster_config_check_host(&config->cluster, agent->listen.address, error) < 0)
        return agent_config_blame(config, "listen", error);
    return 0;
}

int agent_daemon_run(const char *config_path, bool check, struct error *error)
{
    struct node node = {.config_path = config_path};
    int result = agent_config_read(config_path, &node.config, error);

    if (result == 0)
        result = find_own_address(&node.config, check, error);
    if (result == 0)
        result = network_check(&node, error);
    if (result == 0)
        result = host_limits_check(&node.config, check, error);
    if (result == 0)
        result = node_log_check(&node.config, error);
    if (result == 0 && check)
        result = switching_check(&node.config, error);
    if (result == 0 && check)
        printf("%s: valid for this host\n", config_path);
    else if (result == 0)
        result = serve(&node, error);
    close_node(&node);
    return result;
}
