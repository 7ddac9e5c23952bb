#include "cacheagent/net/route.h"

#include <arpa/inet.h>
#include <linux/rtnetlink.h>
#include <stdalign.h>

static int read_route(const struct nlmsghdr *message, void *route)
{
    const struct rtmsg *head = mnl_nlmsg_get_payload(message);
    const uint32_t *index = netlink_attribute(message, sizeof *head, RTA_OIF, sizeof *index);
    const uint32_t *source = netlink_attribute(message, sizeof *head, RTA_PREFSRC, sizeof *source);
    const uint32_t *gateway =
        netlink_attribute(message, sizeof *head, RTA_GATEWAY, sizeof *gateway);

    *(struct route *)route = (struct route){.local = head->rtm_type == RTN_LOCAL,
                                            .interface_index = index ? *index : 0,
                                            .source = source ? ntohl(*source) : 0,
                                            .gateway = gateway ? ntohl(*gateway) : 0};
    return MNL_CB_OK;
}

struct route route_get(struct mnl_socket *socket, uint32_t destination, unsigned interface_index)
{
    alignas(struct nlmsghdr) char room[NETLINK_REQUEST_BYTES];
    struct nlmsghdr *request = mnl_nlmsg_put_header(room);
    struct rtmsg *head = mnl_nlmsg_put_extra_header(request, sizeof *head);
    struct route route = {0};

    request->nlmsg_type = RTM_GETROUTE;
    request->nlmsg_flags = NLM_F_ACK;
    *head = (struct rtmsg){.rtm_family = AF_INET, .rtm_dst_len = 32};
    mnl_attr_put_u32(request, RTA_DST, htonl(destination));
    mnl_attr_put_u32(request, RTA_OIF, interface_index);
    netlink_ask(socket, request, read_route, &route);
    return route;
}
