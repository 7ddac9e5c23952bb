#include "cacheagent/move/forwarder.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/queue.h>

#include "common/log.h"
#include "common/timer.h"

#define IDLE_MS 10000
#define PATIENCE_MS 2000
#define RETRY_MS 1000
#define COMPLAINT_EVERY_MS 10000

struct forwarding_link {
    struct forwarder *forwarder;
    struct forwarding_links *list;
    struct endpoint node;   /* of an outgoing one */
    struct move_link *link; /* NULL for an outgoing one that has failed lately */
    struct event *expiry;   /* an outgoing one is forgotten then */
    struct event *flush;    /* packets that come together leave together */
    int64_t used_ms;
    bool suspect;     /* it has failed, and the other node has not answered since */
    int64_t retry_ms; /* when it may be made again */
    LIST_ENTRY(forwarding_link) others;
};

struct forwarding_links {
    LIST_HEAD(, forwarding_link) all;
    size_t count;
};

struct forwarder {
    struct forwarder_settings settings;
    struct forwarding_links outgoing, incoming;
    int64_t complain_ms;
};

static void free_link(struct forwarding_link *link)
{
    LIST_REMOVE(link, others);
    link->list->count--;
    link_close(link->link);
    timer_free(link->expiry);
    timer_free(link->flush);
    free(link);
}

static struct forwarding_link *add_link(struct forwarder *forwarder, struct forwarding_links *list)
{
    struct forwarding_link *link = list->count < FORWARDER_LINKS_MAX ? malloc(sizeof *link) : NULL;

    if (!link)
        return NULL;
    *link = (struct forwarding_link){.forwarder = forwarder, .list = list};
    LIST_INSERT_HEAD(&list->all, link, others);
    list->count++;
    return link;
}

static bool on_incoming_frame(struct move_frame frame, void *data)
{
    const struct forwarder_settings *settings =
        &((struct forwarding_link *)data)->forwarder->settings;

    if (frame.type == FRAME_PACKET)
        settings->received(frame.body, settings->data);
    return true;
}

static void on_incoming_failed(const char *cause, void *link)
{
    (void)cause;
    free_link(link);
}

int forwarder_accept(struct forwarder *forwarder, struct move_link *accepted, struct error *error)
{
    static const struct link_handlers handlers = {.frame = on_incoming_frame,
                                                  .failed = on_incoming_failed};
    struct forwarding_link *link = add_link(forwarder, &forwarder->incoming);

    if (!link)
        return error_set(error, "%d nodes forward to it already", FORWARDER_LINKS_MAX);
    link->link = accepted;
    link_set_handlers(accepted, &handlers, link);
    link_send(accepted, FRAME_FORWARD, SPAN(""));
    return 0;
}

static void on_outgoing_failed(const char *cause, void *data)
{
    struct forwarding_link *link = data;
    struct forwarder *forwarder = link->forwarder;

    if (clock_now_ms() >= forwarder->complain_ms) {
        forwarder->complain_ms = clock_now_ms() + COMPLAINT_EVERY_MS;
        log_info("packets for %s go as plain frames for now: %s", endpoint_text(link->node).text,
                 cause);
    }
    link_close(link->link);
    link->link = NULL;
    link->suspect = true;
    link->retry_ms = clock_now_ms() + RETRY_MS;
}

/* The other node only accepts the connection, or refuses it. */
static bool on_outgoing_frame(struct move_frame frame, void *data)
{
    struct forwarding_link *link = data;

    if (frame.type == FRAME_FORWARD)
        link->suspect = false;
    else
        on_outgoing_failed("it has refused the connection", link);
    return true;
}

static void on_expiry(evutil_socket_t fd, short what, void *data)
{
    struct forwarding_link *link = data;
    int64_t left_ms = link->used_ms + IDLE_MS - clock_now_ms();

    (void)fd, (void)what;
    if (left_ms > 0)
        timer_set_ms(link->expiry, left_ms);
    else
        free_link(link);
}

static void on_flush(evutil_socket_t fd, short what, void *data)
{
    struct forwarding_link *link = data;

    (void)fd, (void)what;
    if (link->link)
        link_flush(link->link);
}

static struct forwarding_link *find_outgoing(const struct forwarder *forwarder,
                                             struct endpoint node)
{
    struct forwarding_link *each = LIST_FIRST(&forwarder->outgoing.all);

    while (each && (each->node.address != node.address || each->node.port != node.port))
        each = LIST_NEXT(each, others);
    return each;
}

static struct forwarding_link *add_outgoing(struct forwarder *forwarder, struct endpoint node)
{
    struct forwarding_link *link = add_link(forwarder, &forwarder->outgoing);

    if (!link)
        return NULL;
    link->node = node;
    link->expiry = evtimer_new(forwarder->settings.base, on_expiry, link);
    link->flush = evtimer_new(forwarder->settings.base, on_flush, link);
    if (!link->expiry || !link->flush) {
        free_link(link);
        return NULL;
    }
    timer_set_ms(link->expiry, IDLE_MS);
    return link;
}

static void dial(struct forwarding_link *link)
{
    static const struct link_handlers handlers = {.frame = on_outgoing_frame,
                                                  .failed = on_outgoing_failed};
    const struct forwarder_settings *settings = &link->forwarder->settings;
    struct error error;

    if (!(link->link = link_dial(settings->base, settings->tls, NULL, settings->node_address,
                                 link->node, &handlers, link, &error))) {
        on_outgoing_failed(error.text, link);
        return;
    }
    link_set_patience(link->link, PATIENCE_MS);
    link_send(link->link, FRAME_FORWARD, SPAN(""));
}

/* A connection that is made after a failure gets no packet before it is accepted. Otherwise each of
 * a client's retransmissions could start another one, and be lost in it. */
bool forwarder_connect(struct forwarder *forwarder, struct endpoint node)
{
    struct forwarding_link *link = find_outgoing(forwarder, node);

    if (!link && !(link = add_outgoing(forwarder, node)))
        return false;
    link->used_ms = clock_now_ms();
    if (!link->link && link->used_ms >= link->retry_ms)
        dial(link);
    return link->link && !link->suspect;
}

void forwarder_prepare(struct forwarder *forwarder, struct endpoint node)
{
    struct forwarding_link *link = find_outgoing(forwarder, node);

    if (link && link->suspect)
        free_link(link);
    forwarder_connect(forwarder, node);
}

void forwarder_send(struct forwarder *forwarder, struct endpoint node, struct span packet)
{
    struct forwarding_link *link = find_outgoing(forwarder, node);

    assert(link && link->link);
    if (buffer_length(link_output(link->link)) + packet.length > FORWARDER_UNSENT_MAX)
        return;
    frame_put(link_output(link->link), FRAME_PACKET, packet);
    event_active(link->flush, EV_TIMEOUT, 0);
}

struct forwarder *forwarder_new(const struct forwarder_settings *settings, struct error *error)
{
    struct forwarder *forwarder = calloc(1, sizeof *forwarder);

    if (forwarder)
        forwarder->settings = *settings;
    else
        error_format(error, "out of memory");
    return forwarder;
}

static void free_links(struct forwarding_links *links)
{
    for (struct forwarding_link *each = LIST_FIRST(&links->all), *next; each; each = next) {
        next = LIST_NEXT(each, others);
        free_link(each);
    }
}

void forwarder_free(struct forwarder *forwarder)
{
    if (!forwarder)
        return;
    free_links(&forwarder->outgoing);
    free_links(&forwarder->incoming);
    free(forwarder);
}
