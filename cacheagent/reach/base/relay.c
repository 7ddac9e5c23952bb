#include "cacheagent/reach/base/relay.h"

#include <stdlib.h>
#include <unistd.h>

#include "cacheagent/net/local_syns.h"
#include "cacheagent/net/tcp_segment.h"
#include "common/clock.h"
#include "common/wire.h"

#define READS_PER_EVENT 64
/* More than the socket can hold, so a drain ends under any traffic and misses nothing earlier. */
#define READS_PER_DRAIN 32768
/* A client that still sends here by then has missed the announcement. */
#define REDIRECT_AFTER_MS 50
#define REDIRECT_EVERY_MS 20

struct relay_route {
    uint32_t address;
    enum {
        HOLDING_OPENINGS,
        HOLDING_ALL,
        FORWARDING
    } mode;
    struct buffer held; /* counted frames */
    int local_syns;     /* -1 once the route forwards */
    struct station owner;
    int64_t used_ms;
    int64_t redirect_ms;
};

struct relay {
    int tap;
    int injector;
    struct event *event;
    const struct interface *interface;
    const struct relay_handlers *handlers;
    void *data;
    const struct reach_carrier *carrier;
    const struct steering_plan *plan;
    size_t count;
    struct relay_route routes[TAP_ADDRESSES_MAX];
    struct tap_frame frame;
};

static struct relay_route *find(struct relay *relay, uint32_t address)
{
    for (size_t i = 0; relay && i < relay->count; i++)
        if (relay->routes[i].address == address)
            return &relay->routes[i];
    return NULL;
}

static int choose(struct relay *relay, struct error *error)
{
    uint32_t addresses[TAP_ADDRESSES_MAX];

    for (size_t i = 0; i < relay->count; i++)
        addresses[i] = relay->routes[i].address;
    return tap_choose(relay->tap, addresses, relay->count, relay->plan, error);
}

static void remove_route(struct relay *relay, struct relay_route *route)
{
    if (route->local_syns >= 0)
        close(route->local_syns);
    buffer_free(&route->held);
    *route = relay->routes[--relay->count];
}

void relay_send(struct relay *relay, size_t length, struct station owner)
{
    const struct reach_carrier *carrier = relay->carrier;
    struct tap_frame *frame = &relay->frame;

    if (!tap_frame_count_hop(frame))
        return;
    if (owner.carrier.port && carrier->connect(owner.carrier, carrier->data))
        carrier->send(owner.carrier, tap_frame_wrap(frame, length), carrier->data);
    else if (memcmp(&owner.mac, &(struct mac){0}, sizeof owner.mac) != 0)
        tap_forward(relay->tap, frame, length, relay->interface, owner.mac);
}

static void forward(struct relay *relay, struct relay_route *route, size_t length)
{
    struct mac sender;

    memcpy(&sender, relay->frame.ethernet.ether_shost, sizeof sender);
    relay_send(relay, length, route->owner);
    route->used_ms = clock_now_ms();
    /* The owner's own clients send here during its next cut. Told that the address is at its own
     * MAC address, it would send their packets nowhere until the next announcement. */
    if (route->used_ms >= route->redirect_ms &&
        memcmp(&sender, &route->owner.mac, sizeof sender) != 0) {
        route->redirect_ms = route->used_ms + REDIRECT_EVERY_MS;
        relay->handlers->misdirected(sender, route->address, route->owner, relay->data);
    }
}

/* False if the route leaves the frame to this host. */
static bool pass(struct relay *relay, struct relay_route *route, size_t length)
{
    if (route->mode == FORWARDING) {
        /* ARP has no time to live to end a loop. A host that gets no answer asks everyone. */
        if (!tap_frame_is_arp(&relay->frame))
            forward(relay, route, length);
        return true;
    }
    if (route->mode == HOLDING_OPENINGS && !tap_frame_opens(&relay->frame, length))
        return false;
    if (buffer_length(&route->held) + length <= RELAY_HELD_MAX)
        wire_put_counted(&route->held, span_of(&relay->frame, length));
    return true;
}

void relay_deliver(struct relay *relay, size_t length)
{
    /* Injected for an address that is not here, it would leave again with the client's address. */
    if (!relay->handlers->is_here(tap_frame_target(&relay->frame), relay->data))
        return;
    if (tap_frame_is_arp(&relay->frame))
        relay->handlers->asked(tap_frame_wrap(&relay->frame, length), relay->data);
    else
        tap_deliver(relay->injector, &relay->frame, length);
}

/* For a frame that the kernel has not seen. */
static void take_in(struct relay *relay, size_t length)
{
    struct tap_arrival arrival = {.length = length, .address = tap_frame_target(&relay->frame)};

    if (!relay->handlers->sort(&relay->frame, arrival, false, relay->data))
        relay_deliver(relay, length);
}

void relay_receive(struct relay *relay, struct span wrapped)
{
    struct tap_arrival arrival =
        relay ? tap_frame_unwrap(&relay->frame, wrapped) : (struct tap_arrival){0};
    struct relay_route *route = find(relay, arrival.address);

    if (arrival.length && !(route && pass(relay, route, arrival.length)))
        take_in(relay, arrival.length);
}

static void receive(struct relay *relay, size_t count)
{
    struct tap_arrival arrival;

    while (count-- && tap_receive(relay->tap, relay->interface, &relay->frame, &arrival)) {
        struct relay_route *route = arrival.length ? find(relay, arrival.address) : NULL;

        if (arrival.length && !(route && pass(relay, route, arrival.length)))
            relay->handlers->sort(&relay->frame, arrival, true, relay->data);
    }
}

void relay_drain(struct relay *relay)
{
    receive(relay, READS_PER_DRAIN);
}

int relay_follow_plan(struct relay *relay, const struct steering_plan *plan, struct error *error)
{
    relay->plan = plan;
    return choose(relay, error);
}

/* Sends the frames to `owner`, or with NULL to this host. */
static void replay(struct relay *relay, struct span frames, const struct station *owner)
{
    for (struct wire_reader held = {.rest = frames}; held.rest.length && !held.failed;) {
        struct span frame = wire_get_counted(&held);

        memcpy(&relay->frame, frame.data, frame.length);
        if (owner)
            relay_send(relay, frame.length, *owner);
        else
            take_in(relay, frame.length);
    }
}

void relay_replay(struct relay *relay, struct span frames)
{
    replay(relay, frames, NULL);
}

static void on_readable(evutil_socket_t fd, short what, void *relay)
{
    (void)fd, (void)what;
    receive(relay, READS_PER_EVENT);
}

static void hold_local_syns(struct relay *relay, struct relay_route *route)
{
    struct tap_frame *frame = &relay->frame;
    size_t length;

    if (route->local_syns < 0)
        return;
    memset(frame, 0, TAP_HEAD_BYTES);
    frame->ethernet.ether_type = htons(ETH_P_IP);
    for (size_t i = 0;
         i < READS_PER_DRAIN &&
         (length = local_syns_read(route->local_syns, frame->payload, sizeof frame->payload));
         i++)
        pass(relay, route, TAP_HEAD_BYTES + length);
    close(route->local_syns);
    route->local_syns = -1;
}

/* Sends what is held, and what waits in the socket, to `owner`, or with NULL to this host. */
static void release(struct relay *relay, struct relay_route *route, const struct station *owner)
{
    receive(relay, READS_PER_DRAIN);
    hold_local_syns(relay, route);
    if (!route->held.failed)
        replay(relay, buffer_span(&route->held), owner);
    buffer_free(&route->held);
}

static void forget_least_used(struct relay *relay)
{
    struct relay_route *least = NULL;

    for (struct relay_route *each = relay->routes; each < relay->routes + relay->count; each++)
        if (each->mode == FORWARDING && (!least || each->used_ms < least->used_ms))
            least = each;
    if (least)
        remove_route(relay, least);
}

int relay_hold_openings(struct relay *relay, uint32_t address, struct error *error)
{
    if (!relay)
        return 0;
    relay_forget(relay, address);
    if (relay->count == TAP_ADDRESSES_MAX)
        forget_least_used(relay);
    if (relay->count == TAP_ADDRESSES_MAX)
        return error_set(error, "packets are held for %d addresses already", TAP_ADDRESSES_MAX);
    relay->routes[relay->count++] =
        (struct relay_route){.address = address,
                             .mode = HOLDING_OPENINGS,
                             .local_syns = local_syns_open(address, relay->interface)};
    return choose(relay, error);
}

void relay_hold_all(struct relay *relay, uint32_t address)
{
    struct relay_route *route = find(relay, address);

    if (!route)
        return;
    /* The kernel has served these; held, they would reach the target a second time. */
    receive(relay, READS_PER_DRAIN);
    route->mode = HOLDING_ALL;
}

void relay_forward(struct relay *relay, uint32_t address, struct station owner)
{
    struct relay_route *route = find(relay, address);

    if (!route)
        return;
    release(relay, route, &owner);
    route->mode = FORWARDING;
    route->owner = owner;
    route->used_ms = clock_now_ms();
    route->redirect_ms = route->used_ms + REDIRECT_AFTER_MS;
}

void relay_take_back(struct relay *relay, uint32_t address)
{
    struct relay_route *route = find(relay, address);

    if (!route)
        return;
    if (route->mode == FORWARDING)
        route->mode = HOLDING_ALL;
    release(relay, route, NULL);
    relay_forget(relay, address);
}

void relay_forget(struct relay *relay, uint32_t address)
{
    struct relay_route *route = find(relay, address);
    struct error error;

    if (!route)
        return;
    remove_route(relay, route);
    /* If that fails, the old filter only lets through frames that are then passed over. */
    choose(relay, &error);
}

void relay_follow(struct relay *relay, uint32_t address, struct station owner)
{
    struct relay_route *route = find(relay, address);

    /* The owner's kernel sends ARP too, which names no carrier. */
    if (route &&
        (owner.carrier.port || memcmp(&owner.mac, &route->owner.mac, sizeof owner.mac) != 0))
        route->owner = owner;
}

int relay_follow_interface(struct relay *relay, struct error *error)
{
    return relay ? tap_bind(relay->tap, relay->interface, error) : 0;
}

struct relay *relay_open(const struct reach_settings *settings,
                         const struct relay_handlers *handlers, void *data, struct error *error)
{
    struct relay *relay = calloc(1, sizeof *relay);

    error_format(error, "out of memory");
    if (!relay)
        return NULL;
    relay->interface = settings->interface;
    relay->handlers = handlers;
    relay->data = data;
    relay->carrier = &settings->carrier;
    relay->injector = injector_open(error);
    relay->tap = relay->injector < 0 ? -1 : tap_open(relay->interface, error);
    if (relay->tap >= 0 &&
        (relay->event =
             event_new(settings->base, relay->tap, EV_READ | EV_PERSIST, on_readable, relay)) &&
        event_add(relay->event, NULL) == 0)
        return relay;
    relay_close(relay);
    return NULL;
}

void relay_close(struct relay *relay)
{
    if (!relay)
        return;
    while (relay->count)
        remove_route(relay, relay->routes);
    if (relay->event)
        event_free(relay->event);
    if (relay->tap >= 0)
        close(relay->tap);
    if (relay->injector >= 0)
        close(relay->injector);
    free(relay);
}
