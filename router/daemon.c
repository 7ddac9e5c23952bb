#include "router/daemon.h"

#include <linux/capability.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "common/listen_address.h"
#include "common/log.h"
#include "common/notify.h"
#include "common/reload.h"
#include "common/reload_request.h"
#include "common/timer.h"
#include "router/status.h"

#define TICK_MS 1000
/* Services that wait for the router start after so long, even if the cluster does not answer. */
#define READY_WITHIN_MS 5000

static const int signals[] = {SIGTERM, SIGINT, SIGHUP};

static int check_capability(struct error *error)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};

    if (syscall(SYS_capget, &header, sets) == 0 && sets[0].effective & CAP_TO_MASK(CAP_NET_ADMIN))
        return 0;
    return error_set(error, "changing routes needs CAP_NET_ADMIN; run it as root, or give the "
                            "service AmbientCapabilities=CAP_NET_ADMIN");
}

static int check_address(const struct router_config *config, struct error *error)
{
    if (listen_address_probe(config->address, error) == 0)
        return 0;
    return config_blame(config->file, "router", NULL, "address", error);
}

static int read_config(const char *path, struct router_config *config, struct error *error)
{
    return router_config_read(path, config, error) < 0 ? -1 : check_address(config, error);
}

static int adopt(struct router *router, const struct router_config *fresh, struct error *not_taken,
                 struct error *error)
{
    struct router_config *config = &router->config;
    bool reconnect = !credential_equal(&config->credential, &fresh->credential) ||
                     strcmp(config->router.prefixes, fresh->router.prefixes) != 0 ||
                     config->router.feed_port != fresh->router.feed_port ||
                     config->address != fresh->address;

    reload_keys(router_config_sections, router_live_keys, config, fresh, not_taken);
    /* The listener stays where it is, so a token stays on one that other hosts can reach. */
    if (*fresh->http.token || address_is_loopback(config->http.at.address))
        memcpy(config->http.token, fresh->http.token, sizeof config->http.token);
    config->seeds = fresh->seeds;
    config->address = fresh->address;
    config->prefixes = fresh->prefixes;
    config->credential = fresh->credential;
    return subscription_reload(&router->subscription, reconnect, error);
}

static void reload(struct router *router)
{
    struct router_config fresh;
    struct error not_taken = {""}, error;

    if (read_config(router->config_path, &fresh, &error) < 0) {
        error_format(&not_taken, "the config stays as it was: %s", error.text);
        log_error("%s", not_taken.text);
    } else if (adopt(router, &fresh, &not_taken, &error) < 0) {
        error_format(&not_taken, "reload: %s", error.text);
        log_error("%s", not_taken.text);
    } else {
        log_info("reloaded %s", router->config_path);
    }
    reload_answer(&not_taken);
    router_config_free(&fresh);
}

static void on_signal(evutil_socket_t number, short what, void *data)
{
    struct router *router = data;

    (void)what;
    if (number == SIGHUP) {
        reload(router);
        return;
    }
    log_info("stopping; the routes stay, and nal-router --clean-up removes them");
    event_base_loopbreak(router->base);
}

/* A container's secret is replaced without any signal. */
static void look_for_new_credential(struct router *router)
{
    struct router_config *config = &router->config;
    struct credential fresh;
    struct error error;

    if (credential_read(config->router.credential_file, &fresh, &error) < 0 ||
        credential_equal(&fresh, &config->credential))
        return;
    config->credential = fresh;
    log_info("%s has a new credential", config->router.credential_file);
    if (subscription_reload(&router->subscription, true, &error) < 0)
        log_error("%s", error.text);
}

static void report_ready(struct router *router)
{
    struct error unused;

    if (router->ready || (clock_now_ms() - router->started_ms < READY_WITHIN_MS &&
                          router_check(router, &unused) < 0))
        return;
    router->ready = true;
    notify_ready();
}

static void on_tick(evutil_socket_t fd, short what, void *data)
{
    struct router *router = data;

    (void)fd, (void)what;
    report_ready(router);
    FOR_EACH_SUBSCRIBED(node, &router->subscription)
    {
        if (!node->link.up || *node->link.refusal.text) {
            look_for_new_credential(router);
            break;
        }
    }
    timer_set_ms(router->tick, TICK_MS);
}

static void on_news(void *data)
{
    struct router *router = data;
    const struct feed_subscription *subscription = &router->subscription;

    if (subscription->routes)
        pool_routes_set(&router->routes, &subscription->cluster, subscription->host,
                        subscription->routes);
    report_ready(router);
}

/* It has a connection to every node. */
static void raise_descriptor_limit(void)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max});
}

static int open_router(struct router *router, struct error *error)
{
    raise_descriptor_limit();
    router->started_ms = clock_now_ms();
    if (!(router->base = event_base_new()) ||
        !(router->tick = evtimer_new(router->base, on_tick, router)))
        return error_set(error, "set up the event loop: out of memory or descriptors");
    if (pool_routes_open(&router->routes, router->base, error) < 0 ||
        subscription_start(&router->subscription, router->base, &router->config, on_news, router,
                           error) < 0 ||
        !(router->http = router_status_serve(router, error)))
        return -1;
    pool_routes_find_nodes(&router->routes, &router->subscription.previous);
    timer_set_ms(router->tick, TICK_MS);
    return 0;
}

static void close_router(struct router *router)
{
    http_stop(router->http);
    subscription_stop(&router->subscription);
    pool_routes_close(&router->routes);
    timer_free(router->tick);
    if (router->base)
        event_base_free(router->base);
    router_config_free(&router->config);
}

static int serve(struct router *router, struct error *error)
{
    struct event *caught[COUNT_OF(signals)] = {0};
    int result = open_router(router, error);

    for (size_t i = 0; result == 0 && i < COUNT_OF(signals); i++) {
        caught[i] = evsignal_new(router->base, signals[i], on_signal, router);
        if (!caught[i] || evsignal_add(caught[i], NULL) < 0)
            result = error_set(error, "catch signals: out of memory");
    }
    if (result == 0) {
        log_info("looking for the cluster at %s", router->config.router.nodes);
        event_base_dispatch(router->base);
    }
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        timer_free(caught[i]);
    return result;
}

int router_daemon_run(const char *config_path, bool check, struct error *error)
{
    struct router router = {.config_path = config_path};
    int result = read_config(config_path, &router.config, error);

    if (result == 0)
        result = check_capability(error);
    if (result == 0 && check)
        printf("%s: valid for this host\n", config_path);
    else if (result == 0)
        result = serve(&router, error);
    close_router(&router);
    return result;
}

int router_clean_up(struct error *error)
{
    return check_capability(error) < 0 ? -1 : pool_routes_clean_up(error);
}
