#include "cacheagent/standby/standby.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/queue.h>

#include "cacheagent/move/dialer.h"
#include "common/timer.h"

/* News may wait for workers, and come by the thousand. The lease is renewed in between. */
#define NEWS_TURN_US 5000
/* How often links that no sender uses are closed. */
#define SWEEP_MS 5000

/* A link to one incarnation of a node. */
struct standby_peer {
    struct standbys *standbys;
    struct endpoint at;
    uint64_t incarnation;
    struct sender_link *link;
    struct dial *dial; /* NULL once that is done */
    LIST_ENTRY(standby_peer) others;
};

struct standbys {
    struct standby_context context;
    const struct engine_standby_ops *ops;
    bool opened;
    struct event *news;
    struct event *sweep;
    LIST_HEAD(, standby_peer) peers;
};

static void pass_on(struct standbys *standbys, const struct standby_news *news)
{
    const struct standby_handlers *handlers = standbys->context.handlers;
    void *data = standbys->context.data;
    struct error refusal;

    switch (news->kind) {
    case STANDBY_SENDER_WHOLE:
        handlers->sender_whole(&news->id, data);
        break;
    case STANDBY_SENDER_FAILED:
        handlers->sender_failed(&news->id, news->cause.text, data);
        break;
    case STANDBY_COPY_OFFERED:
        standbys->ops->answer(standbys->context.engine,
                              handlers->copy_offered(&news->id, data, &refusal) < 0 ? refusal.text
                                                                                    : NULL);
        break;
    case STANDBY_COPY_ENDED:
        handlers->copy_ended(&news->id, news->damaged, news->cause.text, data);
        break;
    }
}

static void on_news(evutil_socket_t fd, short what, void *data)
{
    struct standbys *standbys = data;
    int64_t until_us = clock_now_us() + NEWS_TURN_US;
    struct standby_news news;

    (void)fd, (void)what;
    while (clock_now_us() < until_us && standbys->ops->take_news(standbys->context.engine, &news))
        pass_on(standbys, &news);
}

static void close_unused_links(struct standbys *standbys)
{
    for (struct standby_peer *each = LIST_FIRST(&standbys->peers), *next; each; each = next) {
        next = LIST_NEXT(each, others);
        if (standbys->ops->link_free(each->link)) {
            dial_cancel(each->dial);
            LIST_REMOVE(each, others);
            free(each);
        }
    }
}

static void on_sweep(evutil_socket_t fd, short what, void *data)
{
    struct standbys *standbys = data;

    (void)fd, (void)what;
    close_unused_links(standbys);
    if (!LIST_EMPTY(&standbys->peers))
        timer_set_ms(standbys->sweep, SWEEP_MS);
}

static void on_accepted(struct tls_socket socket, void *data)
{
    struct standbys *standbys = data;

    standbys->ops->link_accept(standbys->context.engine, socket);
}

struct standbys *standbys_new(const struct standby_context *context, struct error *error)
{
    struct standbys *standbys = malloc(sizeof *standbys);

    error_format(error, "out of memory");
    if (!standbys)
        return NULL;
    *standbys = (struct standbys){.context = *context,
                                  .ops = context->engine->ops->standbys,
                                  .sweep = evtimer_new(context->base, on_sweep, standbys)};

    int fd = standbys->ops->open(context->engine, error);

    standbys->opened = fd >= 0;
    if (standbys->opened)
        standbys->news = event_new(context->base, fd, EV_READ | EV_PERSIST, on_news, standbys);
    if (!standbys->sweep || !standbys->news || event_add(standbys->news, NULL) < 0) {
        standbys_free(standbys);
        return NULL;
    }
    move_listener_add(context->listener, STANDBY_LINK_PROTOCOL, on_accepted, standbys);
    return standbys;
}

void standbys_free(struct standbys *standbys)
{
    if (!standbys)
        return;
    close_unused_links(standbys);
    assert(LIST_EMPTY(&standbys->peers));
    timer_free(standbys->news);
    timer_free(standbys->sweep);
    if (standbys->opened)
        standbys->ops->close(standbys->context.engine);
    free(standbys);
}

static void on_dialed(struct tls_socket socket, const char *failure, void *data)
{
    struct standby_peer *peer = data;

    peer->dial = NULL;
    peer->standbys->ops->link_connect(peer->link, socket, failure);
}

static struct standby_peer *connect_peer(struct standbys *standbys,
                                         const struct sender_order *order, struct error *error)
{
    const struct standby_context *context = &standbys->context;
    struct standby_peer *peer = malloc(sizeof *peer);

    error_format(error, "out of memory");
    if (!peer)
        return NULL;
    *peer = (struct standby_peer){
        .standbys = standbys, .at = order->to, .incarnation = order->id.standby_incarnation};
    peer->dial = dial_begin(context->base, context->move_tls, STANDBY_LINK_PROTOCOL,
                            context->node_address, order->to, on_dialed, peer, error);
    if (!peer->dial || !(peer->link = standbys->ops->link_new(context->engine))) {
        dial_cancel(peer->dial);
        free(peer);
        return NULL;
    }
    if (LIST_EMPTY(&standbys->peers))
        timer_set_ms(standbys->sweep, SWEEP_MS);
    LIST_INSERT_HEAD(&standbys->peers, peer, others);
    return peer;
}

int standby_sender_begin(struct standbys *standbys, struct engine_block_set *set,
                         const struct sender_order *order, struct error *error)
{
    struct standby_peer *peer = LIST_FIRST(&standbys->peers);

    while (peer && (peer->incarnation != order->id.standby_incarnation ||
                    peer->at.address != order->to.address || peer->at.port != order->to.port ||
                    standbys->ops->link_has_failed(peer->link)))
        peer = LIST_NEXT(peer, others);
    if (!peer && !(peer = connect_peer(standbys, order, error)))
        return -1;
    return standbys->ops->sender_begin(set, peer->link, &order->id, order->rate, error);
}

void standby_sender_end(struct standbys *standbys, uint32_t index)
{
    standbys->ops->sender_end(standbys->context.engine, index);
}

int standby_copy_promote(struct standbys *standbys, const struct copy_id *id,
                         struct engine_block_set *set, struct error *error)
{
    return standbys->ops->promote(set, id, error);
}

void standby_copy_discard(struct standbys *standbys, uint32_t index)
{
    standbys->ops->discard(standbys->context.engine, index);
}

bool standby_copy_report(const struct standbys *standbys, uint32_t index,
                         struct copy_figures *figures)
{
    return standbys->ops->report(standbys->context.engine, index, figures);
}

struct standby_figures standbys_figures(const struct standbys *standbys)
{
    return standbys ? standbys->ops->figures(standbys->context.engine)
                    : (struct standby_figures){0};
}
