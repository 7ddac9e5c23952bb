#include "cacheagent/reach/routes/bgp_watch.h"

#include <arpa/inet.h>
#include <netinet/tcp.h>

#include "cacheagent/net/socket_list.h"
#include "common/span.h"

#define BGP_PORT 179
/* A search has the kernel walk every socket, so a known session is looked up by itself. */
#define SEARCH_EVERY_MS 1000
/* A daemon that is only restarted has a session again by then. */
#define RESTART_MS 3000

static int on_socket(const struct nlmsghdr *message, void *data)
{
    const struct inet_diag_msg *socket = mnl_nlmsg_get_payload(message);
    struct bgp_watch *watch = data;

    if (socket->idiag_state == TCP_ESTABLISHED) {
        watch->session = *socket;
        watch->has_session = true;
    }
    return MNL_CB_OK;
}

static void ask(struct bgp_watch *watch, uint16_t flags, uint8_t family, struct inet_diag_sockid id)
{
    struct inet_diag_req_v2 query = {
        .sdiag_family = family, .idiag_states = 1 << TCP_ESTABLISHED, .id = id};

    socket_diag_ask(watch->diag, SOCK_DIAG_BY_FAMILY, flags, query, on_socket, watch);
}

/* Either side may have opened the session, and IPv4 routes may be announced over IPv6. */
static void search(struct bgp_watch *watch)
{
    static const uint8_t families[] = {AF_INET, AF_INET6};

    for (size_t i = 0; i < 2 * COUNT_OF(families) && !watch->has_session; i++) {
        struct inet_diag_sockid id = {0};

        *(i % 2 ? &id.idiag_sport : &id.idiag_dport) = htons(BGP_PORT);
        ask(watch, NLM_F_DUMP, families[i / 2], id);
    }
}

int bgp_watch_check(struct bgp_watch *watch, int64_t now_ms, struct error *error)
{
    if (watch->has_session) {
        watch->has_session = false;
        ask(watch, NLM_F_ACK, watch->session.idiag_family, watch->session.id);
    }
    if (!watch->has_session && now_ms >= watch->search_ms) {
        watch->search_ms = now_ms + SEARCH_EVERY_MS;
        search(watch);
    }
    if (watch->has_session)
        watch->seen_ms = now_ms;
    if (!watch->seen_ms || now_ms - watch->seen_ms < RESTART_MS)
        return 0;
    return error_set(error, "its routing daemon has no BGP session; start BIRD, or see why with "
                            "`birdc show protocols all`");
}
