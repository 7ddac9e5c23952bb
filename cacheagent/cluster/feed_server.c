#include "cacheagent/cluster/feed_server.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/eventfd.h>

#include "cacheagent/cluster/feed_routers.h"
#include "common/thread.h"
#include "common/timer.h"

/* An update waits for at most so many other events, even while all routers connect at once. */
#define EVENTS_BEFORE_AN_UPDATE 8
#define PRIORITY_UPDATE 0
#define PRIORITY_OTHER 1 /* the default, of two */

struct feed_server {
    struct feed_shared *shared;
    struct event_base *base;
    struct event *woken, *granted;
    struct feed_routers *routers;
    pthread_t thread;
    bool running; /* for the control thread only */
    atomic_bool stopping;
};

static void on_woken(evutil_socket_t fd, short what, void *data)
{
    struct feed_server *server = data;
    eventfd_t count;

    (void)what;
    eventfd_read(fd, &count);

    struct feed_state *state = atomic_exchange(&server->shared->state, NULL);

    if (state)
        feed_routers_update(server->routers, *state,
                            atomic_exchange(&server->shared->heartbeat_due, false));
    free(state);
    if (atomic_load(&server->stopping))
        event_base_loopbreak(server->base);
}

static void on_granted(evutil_socket_t fd, short what, void *data)
{
    struct feed_server *server = data;
    struct feed_grant_result result;

    (void)what;
    for (int i = 0;
         i < FEED_GRANTS_PENDING_MAX && recv(fd, &result, sizeof result, 0) == sizeof result; i++)
        feed_routers_granted(server->routers, &result);
}

static int set_up_loop(struct feed_server *server, struct error *error)
{
    struct event_config *config = event_config_new();
    const short always = EV_READ | EV_PERSIST;

    if (config) {
        event_config_set_max_dispatch_interval(config, NULL, EVENTS_BEFORE_AN_UPDATE,
                                               PRIORITY_OTHER);
        server->base = event_base_new_with_config(config);
        event_config_free(config);
    }

    struct event_base *base = server->base;

    if (!base || event_base_priority_init(base, 2) < 0 ||
        !(server->woken = event_new(base, server->shared->wake, always, on_woken, server)) ||
        !(server->granted = event_new(base, server->shared->grants, always, on_granted, server)) ||
        event_priority_set(server->woken, PRIORITY_UPDATE) < 0 ||
        event_add(server->woken, NULL) < 0 || event_add(server->granted, NULL) < 0)
        return error_set(error, "set up the feed's loop: out of memory or descriptors");
    return 0;
}

static void *run(void *data)
{
    /* A batch thread that wakes takes the core from no worker, nor from a cut. */
    pthread_setschedparam(pthread_self(), SCHED_BATCH, &(struct sched_param){0});
    pthread_setname_np(pthread_self(), "nal-feed");
    event_base_dispatch(((struct feed_server *)data)->base);
    return NULL;
}

static int start_thread(struct feed_server *server, struct error *error)
{
    server->running = thread_start(&server->thread, run, server, error) == 0;
    return server->running ? 0 : -1;
}

struct feed_server *feed_server_start(const struct feed_server_settings *settings,
                                      struct feed_shared *shared, struct error *error)
{
    struct feed_server *server = calloc(1, sizeof *server);

    if (!server) {
        error_format(error, "out of memory");
        return NULL;
    }
    server->shared = shared;
    if (set_up_loop(server, error) == 0 &&
        (server->routers = feed_routers_open(server->base, settings, shared, error)) &&
        start_thread(server, error) == 0)
        return server;
    feed_server_stop(server);
    return NULL;
}

void feed_server_stop(struct feed_server *server)
{
    if (!server)
        return;
    if (server->running) {
        atomic_store(&server->stopping, true);
        eventfd_write(server->shared->wake, 1);
        pthread_join(server->thread, NULL);
    }
    feed_routers_close(server->routers);
    timer_free(server->woken);
    timer_free(server->granted);
    if (server->base)
        event_base_free(server->base);
    free(server);
}

uint64_t feed_server_cpu_us(const struct feed_server *server)
{
    clockid_t clock;

    return pthread_getcpuclockid(server->thread, &clock) == 0 ? (uint64_t)clock_read_us(clock) : 0;
}
