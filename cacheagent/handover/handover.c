#include "cacheagent/handover/handover.h"

#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "cacheagent/net/route.h"
#include "cacheagent/net/sysctl.h"
#include "common/timer.h"

#define INJECTIONS_PER_TURN 32

static void inject_some(evutil_socket_t fd, short what, void *data)
{
    struct handover *handover = data;
    struct buffer *queue = &handover->to_inject;
    struct tcp_segment segment;

    (void)fd, (void)what;
    for (int i = 0; i < INJECTIONS_PER_TURN && buffer_length(queue); i++) {
        memcpy(&segment, buffer_span(queue).data, sizeof segment);
        buffer_consume(queue, sizeof segment);
        inject_segment(handover->injector, &segment);
    }
    if (buffer_length(queue))
        timer_set_us(handover->inject_timer, 0);
    else
        buffer_free(queue);
}

void handover_inject(struct handover *handover, struct span segments)
{
    buffer_append(&handover->to_inject, segments);
    inject_some(-1, 0, handover);
}

struct handover *handover_open(struct event_base *base, const struct interface *interface,
                               struct waker *waker, struct error *error)
{
    struct handover *handover = calloc(1, sizeof *handover);

    error_format(error, "out of memory");
    if (!handover)
        return NULL;
    handover->interface = interface;
    handover->waker = waker;
    if ((handover->injector = injector_open(error)) >= 0 && tcp_repair_probe(error) == 0 &&
        (handover->inject_timer = evtimer_new(base, inject_some, handover)) &&
        (handover->diag = netlink_open(NETLINK_SOCK_DIAG, 0, error)) &&
        (handover->route = netlink_open(NETLINK_ROUTE, 0, error)) &&
        (handover->handshakes =
             handshakes_open(base, interface, handover->injector, handover->diag, error)))
        return handover;
    handover_close(handover);
    return NULL;
}

void handover_close(struct handover *handover)
{
    if (!handover)
        return;
    handshakes_close(handover->handshakes);
    timer_free(handover->inject_timer);
    buffer_free(&handover->to_inject);
    if (handover->diag)
        mnl_socket_close(handover->diag);
    if (handover->route)
        mnl_socket_close(handover->route);
    if (handover->injector >= 0)
        close(handover->injector);
    free(handover);
}

void handover_begin(struct handover *handover, uint32_t address)
{
    struct ifreq request = {0};

    memcpy(request.ifr_name, handover->interface->name, IF_NAMESIZE);
    waker_forget(handover->waker, address);
    handover->mtu =
        ioctl(handover->injector, SIOCGIFMTU, &request) < 0 ? 0 : (unsigned)request.ifr_mtu;
    handover->routes = sysctl_read_interface(handover->interface->name, "forwarding") > 0;
}

bool handover_routes_between(const struct handover *handover, uint32_t client, uint32_t address)
{
    if (!handover->routes)
        return false;

    struct route back = route_get(handover->route, client, 0);

    return !back.local && back.interface_index != handover->interface->index &&
           back.interface_index != route_get(handover->route, address, 0).interface_index;
}
