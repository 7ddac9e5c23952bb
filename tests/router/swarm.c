/*
 * Usage: router-swarm CONFIG FIRST_ADDRESS COUNT
 *
 * Runs COUNT routers' subscriptions on one loop, each from an address of its own. Only the kernel's
 * routes are left out. It prints "ready" once each is connected to all members and knows every
 * owner.
 *
 * Each line of its input is an index and a node's address. It answers "armed", and once every
 * router has chosen that node for that index, prints when the first and the last did, in
 * microseconds of CLOCK_MONOTONIC. It ends with its input, and prints how many connections were
 * lost.
 */
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/quantity.h"
#include "router/subscription.h"

#define ROUTERS_MAX 8192
/* They share one core, on which so many handshakes end in time even while the machine is busy. */
#define STARTING_MAX 16

struct swarm_router {
    struct swarm *swarm;
    struct router_config config;
    struct feed_subscription subscription;
    bool arrived;
};

struct swarm {
    struct event_base *base;
    struct swarm_router *routers;
    uint64_t count, started, arrived;
    uint32_t index, node; /* what is awaited; the node is 0 at the start */
    int64_t first_us;
};

static bool knows_all(const struct feed_subscription *subscription)
{
    FOR_EACH_SUBSCRIBED(node, subscription)
    {
        if (!node->link.up)
            return false;
    }
    for (uint32_t i = 0; i < subscription->cluster.pool.count; i++)
        if (!subscription->routes[i].claimed)
            return false;
    return true;
}

static void on_news(void *data);

static void start_more(struct swarm *swarm)
{
    struct error error;

    while (swarm->started < swarm->count && swarm->started - swarm->arrived < STARTING_MAX) {
        struct swarm_router *router = &swarm->routers[swarm->started++];

        if (subscription_start(&router->subscription, swarm->base, &router->config, on_news, router,
                               &error) < 0) {
            puts(error.text);
            event_base_loopexit(swarm->base, NULL);
            return;
        }
    }
}

static void on_news(void *data)
{
    struct swarm_router *router = data;
    const struct feed_subscription *subscription = &router->subscription;
    struct swarm *swarm = router->swarm;
    int64_t now_us = clock_read_us(CLOCK_MONOTONIC);

    if (router->arrived || swarm->index >= subscription->cluster.pool.count ||
        !(swarm->node ? subscription->routes[swarm->index].node == swarm->node
                      : knows_all(subscription)))
        return;
    router->arrived = true;
    if (!swarm->arrived++)
        swarm->first_us = now_us;
    if (swarm->arrived == swarm->count && swarm->node)
        printf("%" PRId64 " %" PRId64 "\n", swarm->first_us, now_us);
    else if (swarm->arrived == swarm->count)
        puts("ready");
    start_more(swarm);
}

static void on_input(evutil_socket_t fd, short what, void *data)
{
    struct swarm *swarm = data;
    char line[64], *node;
    struct error error;

    (void)fd, (void)what;
    if (!fgets(line, sizeof line, stdin)) {
        event_base_loopbreak(swarm->base);
        return;
    }
    line[strcspn(line, "\n")] = '\0';
    swarm->index = (uint32_t)strtoul(line, &node, 10);
    swarm->arrived = 0;
    for (size_t i = 0; i < swarm->count; i++)
        swarm->routers[i].arrived = false;
    puts(address_parse(node + (*node == ' '), &swarm->node, &error) < 0 ? error.text : "armed");
}

static int run(struct swarm *swarm, char **words, struct error *error)
{
    static struct router_config config;
    uint64_t lost = 0;
    uint32_t first;

    if (router_config_read(words[1], &config, error) < 0 ||
        address_parse(words[2], &first, error) < 0 ||
        quantity_parse_count(words[3], 1, ROUTERS_MAX, &swarm->count, error) < 0)
        return -1;
    swarm->routers = calloc(swarm->count, sizeof *swarm->routers);
    if (!swarm->routers || !(swarm->base = event_base_new()) ||
        event_add(event_new(swarm->base, STDIN_FILENO, EV_READ | EV_PERSIST, on_input, swarm),
                  NULL))
        return error_set(error, "out of memory");
    for (uint32_t i = 0; i < swarm->count; i++) {
        swarm->routers[i] = (struct swarm_router){.swarm = swarm, .config = config};
        swarm->routers[i].config.address = first + i;
    }
    start_more(swarm);
    event_base_dispatch(swarm->base);
    for (size_t i = 0; i < swarm->count; i++)
        lost += swarm->routers[i].subscription.disconnections;
    printf("%" PRIu64 " lost\n", lost);
    return 0;
}

int main(int count, char **words)
{
    static struct swarm swarm;
    struct error error = {"usage: router-swarm CONFIG FIRST_ADDRESS COUNT"};
    struct rlimit limit;

    setvbuf(stdout, NULL, _IOLBF, 0);
    signal(SIGPIPE, SIG_IGN);
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max});
    if (count == 4 && run(&swarm, words, &error) == 0)
        return EXIT_SUCCESS;
    fprintf(stderr, "router-swarm: %s\n", error.text);
    return EXIT_FAILURE;
}
