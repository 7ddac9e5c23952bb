#include "cacheagent/net/neighbour.h"

#include <arpa/inet.h>
#include <linux/rtnetlink.h>
#include <stdalign.h>

struct neighbour_listing {
    const struct interface *interface;
    struct buffer *out;
};

static int collect(const struct nlmsghdr *message, void *data)
{
    const struct neighbour_listing *listing = data;
    const struct ndmsg *head = mnl_nlmsg_get_payload(message);
    const uint32_t *address = netlink_attribute(message, sizeof *head, NDA_DST, sizeof *address);
    const struct mac *mac = netlink_attribute(message, sizeof *head, NDA_LLADDR, sizeof *mac);

    if (address && mac && head->ndm_ifindex == (int)listing->interface->index)
        buffer_append(listing->out, span_of(&(struct neighbour){ntohl(*address), *mac},
                                            sizeof(struct neighbour)));
    return MNL_CB_OK;
}

void neighbour_list(struct mnl_socket *route, const struct interface *interface, struct buffer *out)
{
    alignas(struct nlmsghdr) char room[NETLINK_REQUEST_BYTES] = {0};
    struct nlmsghdr *request = mnl_nlmsg_put_header(room);
    struct ndmsg *head = mnl_nlmsg_put_extra_header(request, sizeof *head);

    request->nlmsg_type = RTM_GETNEIGH;
    request->nlmsg_flags = NLM_F_DUMP;
    head->ndm_family = AF_INET;
    netlink_ask(route, request, collect, &(struct neighbour_listing){interface, out});
}

void neighbour_update(struct mnl_socket *route, const struct interface *interface, uint32_t address,
                      struct mac mac)
{
    alignas(struct nlmsghdr) char room[NETLINK_REQUEST_BYTES] = {0};
    struct nlmsghdr *request = mnl_nlmsg_put_header(room);
    struct ndmsg *head = mnl_nlmsg_put_extra_header(request, sizeof *head);

    request->nlmsg_type = RTM_NEWNEIGH;
    request->nlmsg_flags = NLM_F_ACK | NLM_F_REPLACE;
    *head = (struct ndmsg){
        .ndm_family = AF_INET, .ndm_ifindex = (int)interface->index, .ndm_state = NUD_STALE};
    mnl_attr_put_u32(request, NDA_DST, htonl(address));
    mnl_attr_put(request, NDA_LLADDR, sizeof mac, &mac);
    netlink_ask(route, request, NULL, NULL);
}
