#include "cacheagent/net/device.h"

#include <errno.h>
#include <net/if.h>
#include <stdalign.h>
#include <string.h>

#include <linux/rtnetlink.h>

#include "common/endpoint.h"

struct device_state {
    const struct device_settings *wanted;
    int index;
    bool has_kind, unfit, up;
    unsigned mtu;
};

static struct nlmsghdr *begin(char *room, uint16_t type, const char *name)
{
    struct nlmsghdr *request = mnl_nlmsg_put_header(room);

    mnl_nlmsg_put_extra_header(request, sizeof(struct ifinfomsg));
    request->nlmsg_type = type;
    request->nlmsg_flags = NLM_F_ACK;
    mnl_attr_put_strz(request, IFLA_IFNAME, name);
    return request;
}

static int read_state(const struct nlmsghdr *message, void *data)
{
    const struct ifinfomsg *link = mnl_nlmsg_get_payload(message);
    const uint32_t *mtu = netlink_attribute(message, sizeof *link, IFLA_MTU, sizeof *mtu);
    const struct nlattr *attribute, *inner;
    struct device_state *state = data;

    state->index = link->ifi_index;
    state->up = link->ifi_flags & IFF_UP;
    state->mtu = mtu ? *mtu : 0;
    mnl_attr_for_each(attribute, message, sizeof *link)
    {
        if (mnl_attr_get_type(attribute) != IFLA_LINKINFO)
            continue;
        mnl_attr_for_each_nested(inner, attribute)
        {
            if (mnl_attr_get_type(inner) == IFLA_INFO_KIND)
                state->has_kind = strcmp(mnl_attr_get_str(inner), state->wanted->kind) == 0;
            else if (mnl_attr_get_type(inner) == IFLA_INFO_DATA && state->has_kind &&
                     state->wanted->fits)
                state->unfit = !state->wanted->fits(inner, state->wanted->data);
        }
    }
    return MNL_CB_OK;
}

static int look_up(struct mnl_socket *socket, const char *name, struct device_state *state)
{
    alignas(struct nlmsghdr) char room[NETLINK_REQUEST_BYTES] = {0};

    return netlink_ask(socket, begin(room, RTM_GETLINK, name), read_state, state);
}

static int create(struct mnl_socket *socket, const struct device_settings *settings)
{
    alignas(struct nlmsghdr) char room[NETLINK_REQUEST_BYTES] = {0};
    struct nlmsghdr *request = begin(room, RTM_NEWLINK, settings->name);
    struct nlattr *info = mnl_attr_nest_start(request, IFLA_LINKINFO);

    request->nlmsg_flags |= NLM_F_CREATE | NLM_F_EXCL;
    mnl_attr_put_strz(request, IFLA_INFO_KIND, settings->kind);
    if (settings->describe) {
        struct nlattr *data = mnl_attr_nest_start(request, IFLA_INFO_DATA);

        settings->describe(request, settings->data);
        mnl_attr_nest_end(request, data);
    }
    mnl_attr_nest_end(request, info);
    return netlink_ask(socket, request, NULL, NULL);
}

static int set_up(struct mnl_socket *socket, const struct device_settings *settings)
{
    alignas(struct nlmsghdr) char room[NETLINK_REQUEST_BYTES] = {0};
    struct nlmsghdr *request = begin(room, RTM_SETLINK, settings->name);
    struct ifinfomsg *link = mnl_nlmsg_get_payload(request);

    link->ifi_flags = link->ifi_change = IFF_UP;
    if (settings->mtu)
        mnl_attr_put_u32(request, IFLA_MTU, settings->mtu);
    return netlink_ask(socket, request, NULL, NULL);
}

int device_ensure(struct mnl_socket *socket, const struct device_settings *settings,
                  struct error *error)
{
    struct device_state state = {.wanted = settings};
    bool found = look_up(socket, settings->name, &state) == 0;

    if (found && state.unfit && settings->replace) {
        if (device_remove(socket, settings->name, error) < 0)
            return -1;
        found = false;
    }
    if (!found) {
        /* An agent and a router on one host may both find it missing. */
        int cause = create(socket, settings) < 0 ? errno : 0;

        if (look_up(socket, settings->name, &state) < 0) {
            errno = cause ? cause : errno;
            return error_errno(error, "make the %s device %s", settings->kind, settings->name);
        }
    }
    if (!state.has_kind)
        return error_set(error, "this host's %s is no %s device; rename or delete it",
                         settings->name, settings->kind);
    if (state.unfit)
        return error_set(error, "another program has made %s with other settings", settings->name);
    if ((!state.up || (settings->mtu && state.mtu != settings->mtu)) &&
        set_up(socket, settings) < 0)
        return error_errno(error, "set %s up", settings->name);
    return state.index;
}

int device_add_address(struct mnl_socket *socket, unsigned device, uint32_t address,
                       uint32_t lifetime_s, struct error *error)
{
    struct ifa_cacheinfo lifetime = {.ifa_prefered = lifetime_s, .ifa_valid = lifetime_s};
    alignas(struct nlmsghdr) char room[NETLINK_REQUEST_BYTES] = {0};
    struct nlmsghdr *request = mnl_nlmsg_put_header(room);
    struct ifaddrmsg *head = mnl_nlmsg_put_extra_header(request, sizeof *head);

    request->nlmsg_type = RTM_NEWADDR;
    request->nlmsg_flags = NLM_F_ACK | NLM_F_CREATE | NLM_F_REPLACE;
    *head = (struct ifaddrmsg){.ifa_family = AF_INET,
                               .ifa_prefixlen = 32,
                               .ifa_scope = RT_SCOPE_HOST,
                               .ifa_index = device};
    mnl_attr_put_u32(request, IFA_LOCAL, htonl(address));
    mnl_attr_put(request, IFA_CACHEINFO, sizeof lifetime, &lifetime);
    if (netlink_ask(socket, request, NULL, NULL) < 0)
        return error_errno(error, "add the address %s", address_text(address).text);
    return 0;
}

int device_remove(struct mnl_socket *socket, const char *name, struct error *error)
{
    alignas(struct nlmsghdr) char room[NETLINK_REQUEST_BYTES] = {0};

    if (netlink_ask(socket, begin(room, RTM_DELLINK, name), NULL, NULL) < 0 && errno != ENODEV)
        return error_errno(error, "delete %s", name);
    return 0;
}
