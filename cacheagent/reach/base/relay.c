#include "cacheagent/reach/base/relay.h"

#include <stdlib.h>
#include <unistd.h>

#include "cacheagent/net/local_syns.h"
#include "cacheagent/net/packet.h"
#include "cacheagent/net/tcp_segment.h"
#include "common/clock.h"
#include "common/timer.h"
#include "common/wire.h"

#define READS_PER_EVENT 64
/* More than the socket can hold, so a drain ends under any traffic and misses nothing earlier. */
#define READS_PER_DRAIN 32768
/* A client that still sends here by then has missed the announcement. */
#define REDIRECT_AFTER_MS 50
#define REDIRECT_EVERY_MS 20
#define TIDY_EVERY_MS 1000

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
    bool tap_is_bound;
    int injector;
    struct event *event;
    struct event *tidy_timer; /* runs while the tap is bound */
    int64_t forward_idle_ms;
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

static bool needs_tap(const struct relay *relay)
{
    return relay->count || (relay->plan && relay->plan->address_count);
}

static int bind_tap(struct relay *relay, struct error *error)
{
    if (tap_bind(relay->tap, relay->interface, error) < 0)
        return -1;
    relay->tap_is_bound = true;
    timer_set_ms(relay->tidy_timer, TIDY_EVERY_MS);
    return 0;
}

static int choose(struct relay *relay, struct error *error)
{
    uint32_t addresses[TAP_ADDRESSES_MAX];

    for (size_t i = 0; i < relay->count; i++)
        addresses[i] = relay->routes[i].address;
    if (tap_choose(relay->tap, addresses, relay->count, relay->plan, error) < 0)
        return -1;
    return needs_tap(relay) && !relay->tap_is_bound ? bind_tap(relay, error) : 0;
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
    if (!relay)
        return 0;
    relay->tap_is_bound = false;
    return choose(relay, error);
}

/* Takes a new tap, which is not bound, in place of any earlier one. After a failure that stays. */
static int renew_tap(struct relay *relay, struct error *error)
{
    int tap = tap_open(error);

    if (tap < 0)
        return -1;

    struct event *event =
        event_new(event_get_base(relay->tidy_timer), tap, EV_READ | EV_PERSIST, on_readable, relay);

    if (!event || event_add(event, NULL) < 0) {
        timer_free(event);
        packet_close_in_background(tap);
        return error_set(error, "out of memory");
    }
    timer_free(relay->event);
    if (relay->tap >= 0)
        packet_close_in_background(relay->tap);
    relay->tap = tap;
    relay->tap_is_bound = false;
    relay->event = event;
    return 0;
}

static void forget_idle(struct relay *relay)
{
    int64_t since_ms = clock_now_ms() - relay->forward_idle_ms;

    /* From the end, since the last route takes the place of one that is removed. */
    for (size_t i = relay->count; i-- > 0;)
        if (relay->routes[i].mode == FORWARDING && relay->routes[i].used_ms <= since_ms)
            relay_forget(relay, relay->routes[i].address);
}

static void on_tidy_timer(evutil_socket_t fd, short what, void *data)
{
    struct relay *relay = data;

    (void)fd, (void)what;
    if (relay->forward_idle_ms)
        forget_idle(relay);
    if (needs_tap(relay) || renew_tap(relay, &(struct error){0}) < 0)
        timer_set_ms(relay->tidy_timer, TIDY_EVERY_MS);
}

struct relay *relay_open(const struct reach_settings *settings, int64_t forward_idle_ms,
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
    relay->forward_idle_ms = forward_idle_ms;
    relay->tap = -1;
    if ((relay->injector = injector_open(error)) >= 0 &&
        (relay->tidy_timer = evtimer_new(settings->base, on_tidy_timer, relay)) &&
        renew_tap(relay, error) == 0)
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
    timer_free(relay->event);
    timer_free(relay->tidy_timer);
    if (relay->tap >= 0)
        close(relay->tap);
    if (relay->injector >= 0)
        close(relay->injector);
    free(relay);
}
