#include "cacheagent/reach/base/steering.h"

#include <assert.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/wire.h"

/* For one host, and for all hosts of an address that have no entry. */
#define REDIRECT_EVERY_MS 20
#define REDIRECT_OTHERS_EVERY_MS 1
/* After so long without a stray packet, a host counts as having followed. */
#define HEEDED_MS 500

/* Where the packets of some clients go while they are away, and what is known of their host. */
struct detour {
    struct station to;
    struct mac mac; /* all zero until a frame of theirs has come */
    int64_t redirect_ms;
    int64_t first_stray_ms, last_stray_ms;
};

struct shared_state {
    struct detour others;
    struct buffer held; /* counted frames */
};

struct steering {
    struct relay *relay;
    struct host_setup *host;
    const struct interface *interface;
    steering_redirect_fn *redirect;
    void *data;
    /* Clients are coming here, so the kernel may have dropped what the tap has of them. */
    bool catching_up;
    struct steering_plan plan;
    struct shared_state states[SHARED_ADDRESSES_MAX]; /* as the plan's addresses */
    struct detour detours[STEERED_PREFIXES_MAX];      /* as its entries */
};

static int find_address(const struct steering *steering, uint32_t address)
{
    for (size_t i = 0; steering && i < steering->plan.address_count; i++)
        if (steering->plan.addresses[i].address == address)
            return (int)i;
    return -1;
}

static int find_entry(const struct steering *steering, uint32_t address, uint32_t client)
{
    for (size_t i = 0; i < steering->plan.entry_count; i++) {
        const struct plan_entry *entry = &steering->plan.entries[i];

        if (entry->address == address && prefix_meets(entry->client.prefix, client, client))
            return (int)i;
    }
    return -1;
}

static void remove_entry(struct steering *steering, size_t position)
{
    size_t last = --steering->plan.entry_count;

    steering->plan.entries[position] = steering->plan.entries[last];
    steering->detours[position] = steering->detours[last];
}

/* A node that is told that the address is at its own MAC address would send its packets nowhere. */
static void tell_host(struct steering *steering, uint32_t address, struct mac host,
                      struct station to)
{
    if (!mac_equal(host, (struct mac){0}) && !mac_equal(host, to.mac))
        steering->redirect(host, address, to, steering->data);
}

static void turn_away(struct steering *steering, struct detour *detour, int64_t every_ms,
                      struct tap_frame *frame, struct tap_arrival arrival)
{
    int64_t now_ms = clock_now_ms();

    memcpy(&detour->mac, frame->ethernet.ether_shost, sizeof detour->mac);
    if (arrival.broadcast)
        return;
    if (!tap_frame_is_arp(frame))
        relay_send(steering->relay, arrival.length, detour->to);
    if (now_ms - detour->last_stray_ms > HEEDED_MS)
        detour->first_stray_ms = now_ms;
    detour->last_stray_ms = now_ms;
    if (now_ms >= detour->redirect_ms) {
        detour->redirect_ms = now_ms + every_ms;
        tell_host(steering, arrival.address, detour->mac, detour->to);
    }
}

bool steering_sort(struct steering *steering, struct tap_frame *frame, struct tap_arrival arrival,
                   bool tapped)
{
    int at = find_address(steering, arrival.address);

    if (at < 0)
        return false;

    struct shared_state *state = &steering->states[at];
    int entry = find_entry(steering, arrival.address, tap_frame_sender(frame));
    enum steer_mode mode =
        entry < 0 ? steering->plan.addresses[at].others : steering->plan.entries[entry].mode;
    bool is_arp = tap_frame_is_arp(frame);

    if (mode == STEER_AWAY && entry < 0) {
        turn_away(steering, &state->others, REDIRECT_OTHERS_EVERY_MS, frame, arrival);
    } else if (mode == STEER_AWAY) {
        turn_away(steering, &steering->detours[entry], REDIRECT_EVERY_MS, frame, arrival);
    } else if (mode == STEER_HELD ||
               (mode == STEER_GATED && !is_arp && tap_frame_opens(frame, arrival.length))) {
        if (buffer_length(&state->held) + arrival.length <= RELAY_HELD_MAX)
            wire_put_counted(&state->held, span_of(frame, arrival.length));
    } else if (is_arp || !tapped || steering->catching_up) {
        relay_deliver(steering->relay, arrival.length);
    }
    return true;
}

static int tell_kernel(struct steering *steering, struct error *error)
{
    return host_setup_steer(steering->host, &steering->plan, error);
}

/* The tap must have a packet from before the kernel drops it, and until after. */
static int tighten(struct steering *steering, struct error *error)
{
    int tapped = relay_follow_plan(steering->relay, &steering->plan, error);

    return tell_kernel(steering, error) < 0 ? -1 : tapped;
}

static void pass_held(struct steering *steering, struct shared_state *state)
{
    struct buffer held = state->held;

    state->held = (struct buffer){0};
    if (!held.failed)
        relay_replay(steering->relay, buffer_span(&held));
    buffer_free(&held);
}

static int loosen(struct steering *steering, struct shared_state *state, struct error *error)
{
    int told = tell_kernel(steering, error);

    pass_held(steering, state);
    steering->catching_up = true;
    relay_drain(steering->relay);
    steering->catching_up = false;
    return relay_follow_plan(steering->relay, &steering->plan, error) < 0 ? -1 : told;
}

int steering_share(struct steering *steering, uint32_t address, const struct locator *owner,
                   struct error *error)
{
    size_t at = steering->plan.address_count;

    assert(find_address(steering, address) < 0);
    if (at == SHARED_ADDRESSES_MAX)
        return error_set(error, "it shares %d addresses already", SHARED_ADDRESSES_MAX);
    steering->plan.address_count++;
    steering->plan.addresses[at] = (struct plan_address){address, owner ? STEER_AWAY : STEER_HERE};
    steering->states[at] = (struct shared_state){0};
    if (owner)
        steering->states[at].others.to = station_of(*owner);
    if (tighten(steering, error) == 0)
        return 0;
    steering_unshare(steering, address);
    return -1;
}

void steering_unshare(struct steering *steering, uint32_t address)
{
    struct steering_plan *plan = &steering->plan;
    int at = find_address(steering, address);
    struct error ignored;

    if (at < 0)
        return;
    relay_drain(steering->relay);
    for (size_t i = plan->entry_count; i--;)
        if (plan->entries[i].address == address)
            remove_entry(steering, i);
    buffer_free(&steering->states[at].held);
    plan->addresses[at] = plan->addresses[--plan->address_count];
    steering->states[at] = steering->states[plan->address_count];
    tell_kernel(steering, &ignored);
    relay_follow_plan(steering->relay, plan, &ignored);
}

static bool has_room(const struct steering *steering, uint32_t address, struct client_list clients)
{
    size_t count = steering->plan.entry_count;

    for (size_t i = 0; i < clients.count; i++)
        count += find_entry(steering, address, clients.items[i].prefix.network) < 0;
    return count <= STEERED_PREFIXES_MAX;
}

/* Returns the MAC address of the client's host, as far as it is known. */
static struct mac set_mode(struct steering *steering, const struct plan_address *shared,
                           struct client_prefix client, enum steer_mode mode, struct station to)
{
    int entry = find_entry(steering, shared->address, client.prefix.network);
    struct mac mac = entry < 0 ? (struct mac){0} : steering->detours[entry].mac;

    if (entry >= 0)
        remove_entry(steering, entry);
    if (mode != shared->others) {
        size_t added = steering->plan.entry_count++;

        steering->plan.entries[added] = (struct plan_entry){shared->address, client, mode};
        steering->detours[added] = (struct detour){.to = to, .mac = mac};
    }
    return mac;
}

int steering_direct(struct steering *steering, uint32_t address, struct client_list clients,
                    enum steer_mode mode, struct station to, struct error *error)
{
    int at = find_address(steering, address), result;
    struct mac macs[STEERED_PREFIXES_MAX];

    assert(at >= 0 && clients.count <= COUNT_OF(macs));
    if (mode != steering->plan.addresses[at].others && !has_room(steering, address, clients))
        return error_set(error, "a node steers at most %d prefixes of clients",
                         STEERED_PREFIXES_MAX);
    /* What the kernel has served must not be held, and reach the other node a second time. */
    relay_drain(steering->relay);
    for (size_t i = 0; i < clients.count; i++)
        macs[i] = set_mode(steering, &steering->plan.addresses[at], clients.items[i], mode, to);
    /* Clients go away only after they were held, which is the same to the tap. */
    if (mode == STEER_AWAY) {
        pass_held(steering, &steering->states[at]);
        return tell_kernel(steering, error);
    }
    if (mode != STEER_HERE)
        return tighten(steering, error);
    result = loosen(steering, &steering->states[at], error);
    for (size_t i = 0; i < clients.count; i++)
        tell_host(steering, address, macs[i], (struct station){.mac = steering->interface->mac});
    return result;
}

void steering_redirect_all(struct steering *steering, uint32_t address)
{
    for (size_t i = 0; steering && i < steering->plan.entry_count; i++)
        if (steering->plan.entries[i].address == address &&
            steering->plan.entries[i].mode == STEER_AWAY)
            tell_host(steering, address, steering->detours[i].mac, steering->detours[i].to);
}

uint32_t steering_find_unheeding(struct steering *steering, uint32_t address)
{
    for (size_t i = 0; i < steering->plan.entry_count; i++) {
        const struct plan_entry *entry = &steering->plan.entries[i];
        const struct detour *detour = &steering->detours[i];

        if (entry->address == address && entry->mode == STEER_AWAY &&
            detour->last_stray_ms - detour->first_stray_ms >= STEERING_UNHEEDED_MS &&
            clock_now_ms() - detour->last_stray_ms <= HEEDED_MS)
            return entry->client.host;
    }
    return 0;
}

const struct station *steering_owner(struct steering *steering, uint32_t address)
{
    int at = find_address(steering, address);

    return at < 0 || steering->plan.addresses[at].others == STEER_HERE
               ? NULL
               : &steering->states[at].others.to;
}

struct steering *steering_new(struct relay *relay, struct host_setup *host,
                              const struct interface *interface, steering_redirect_fn *redirect,
                              void *data)
{
    struct steering *steering = calloc(1, sizeof *steering);

    if (!steering)
        return NULL;
    steering->relay = relay;
    steering->host = host;
    steering->interface = interface;
    steering->redirect = redirect;
    steering->data = data;
    return steering;
}

void steering_free(struct steering *steering)
{
    assert(!steering || !steering->plan.address_count);
    free(steering);
}
