#include "cacheagent/net/conntrack.h"

#include <errno.h>
#include <stdalign.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#include <linux/netfilter/nf_conntrack_common.h>
#include <linux/netfilter/nf_conntrack_tcp.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/netfilter/nfnetlink_conntrack.h>

#include "cacheagent/net/sysctl.h"

/* The kernel answers each command that fails, and the socket's buffer must hold those answers. */
#define CONNECTIONS_PER_BATCH 32
#define COUNT_SYSCTL "netfilter/nf_conntrack_count"
#define TIMEOUT_SYSCTL "netfilter/nf_conntrack_tcp_timeout_established"
#define DEFAULT_TIMEOUT_S 432000

/* Sends a datagram from a loopback socket to itself. */
static void send_probe(void)
{
    struct sockaddr_in self = endpoint_sockaddr((struct endpoint){.address = INADDR_LOOPBACK});
    socklen_t length = sizeof self;
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return;
    if (bind(fd, (struct sockaddr *)&self, length) == 0 &&
        getsockname(fd, (struct sockaddr *)&self, &length) == 0)
        sendto(fd, "", 0, 0, (struct sockaddr *)&self, length);
    close(fd);
}

bool conntrack_is_in_use(void)
{
    long count = sysctl_read(COUNT_SYSCTL);

    if (count != 0)
        return count > 0;
    /* A firewall that has just been loaded has not seen a packet yet. */
    send_probe();
    return sysctl_read(COUNT_SYSCTL) > 0;
}

static struct nlmsghdr *begin(char *room, uint16_t command, uint16_t flags)
{
    struct nlmsghdr *message = mnl_nlmsg_put_header(room);
    struct nfgenmsg *head = mnl_nlmsg_put_extra_header(message, sizeof *head);

    message->nlmsg_type = NFNL_SUBSYS_CTNETLINK << 8 | command;
    message->nlmsg_flags = NLM_F_REQUEST | flags;
    head->nfgen_family = AF_INET;
    return message;
}

static void put_tuple(struct nlmsghdr *message, uint16_t direction, struct endpoint from,
                      struct endpoint to)
{
    struct nlattr *tuple = mnl_attr_nest_start(message, direction);
    struct nlattr *part = mnl_attr_nest_start(message, CTA_TUPLE_IP);

    mnl_attr_put_u32(message, CTA_IP_V4_SRC, htonl(from.address));
    mnl_attr_put_u32(message, CTA_IP_V4_DST, htonl(to.address));
    mnl_attr_nest_end(message, part);
    part = mnl_attr_nest_start(message, CTA_TUPLE_PROTO);
    mnl_attr_put_u8(message, CTA_PROTO_NUM, IPPROTO_TCP);
    mnl_attr_put_u16(message, CTA_PROTO_SRC_PORT, htons(from.port));
    mnl_attr_put_u16(message, CTA_PROTO_DST_PORT, htons(to.port));
    mnl_attr_nest_end(message, part);
    mnl_attr_nest_end(message, tuple);
}

static struct nlmsghdr *put_deletion(char *room, const struct conntrack_entry *entry)
{
    struct nlmsghdr *message = begin(room, IPCTNL_MSG_CT_DELETE, 0);

    put_tuple(message, CTA_TUPLE_ORIG, entry->client, entry->server);
    return message;
}

static struct nlmsghdr *put_creation(char *room, const struct conntrack_entry *entry,
                                     uint32_t timeout_s)
{
    /* The window scales were agreed in a handshake that this host has not seen. */
    static const struct nf_ct_tcp_flags liberal = {IP_CT_TCP_FLAG_BE_LIBERAL,
                                                   IP_CT_TCP_FLAG_BE_LIBERAL};
    struct nlmsghdr *message = begin(room, IPCTNL_MSG_CT_NEW, NLM_F_CREATE | NLM_F_EXCL);

    put_tuple(message, CTA_TUPLE_ORIG, entry->client, entry->server);
    put_tuple(message, CTA_TUPLE_REPLY, entry->server, entry->client);
    mnl_attr_put_u32(message, CTA_TIMEOUT, htonl(timeout_s));
    mnl_attr_put_u32(message, CTA_STATUS, htonl(IPS_CONFIRMED | IPS_SEEN_REPLY | IPS_ASSURED));

    struct nlattr *protocol = mnl_attr_nest_start(message, CTA_PROTOINFO);
    struct nlattr *tcp = mnl_attr_nest_start(message, CTA_PROTOINFO_TCP);

    mnl_attr_put_u8(message, CTA_PROTOINFO_TCP_STATE, TCP_CONNTRACK_ESTABLISHED);
    mnl_attr_put(message, CTA_PROTOINFO_TCP_FLAGS_ORIGINAL, sizeof liberal, &liberal);
    mnl_attr_put(message, CTA_PROTOINFO_TCP_FLAGS_REPLY, sizeof liberal, &liberal);
    mnl_attr_nest_end(message, tcp);
    mnl_attr_nest_end(message, protocol);
    return message;
}

/*
 * Returns the first error number that matters, or 0. ENOENT says that there was no entry to delete.
 * EEXIST says that the entry of a connection under NAT has the same reply direction.
 */
static int send_commands(struct mnl_socket *socket, const char *commands, size_t length)
{
    alignas(struct nlmsghdr) char answer[NETLINK_ANSWER_BYTES];
    ssize_t received;
    int cause = 0;

    if (mnl_socket_sendto(socket, commands, length) < 0)
        return errno;
    while ((received = mnl_socket_recvfrom(socket, answer, sizeof answer)) >= 0 || errno == ENOBUFS)
        if (received >= 0 && mnl_cb_run(answer, received, 0, 0, NULL, NULL) < 0 && !cause &&
            errno != ENOENT && errno != EEXIST)
            cause = errno;
    return cause;
}

static bool has_nat(const struct nlmsghdr *message)
{
    const uint32_t *status =
        netlink_attribute(message, sizeof(struct nfgenmsg), CTA_STATUS, sizeof *status);

    return status && ntohl(*status) & IPS_NAT_MASK;
}

static int note_nat(const struct nlmsghdr *message, void *found)
{
    *(bool *)found = has_nat(message);
    return MNL_CB_OK;
}

static bool is_under_nat(struct mnl_socket *socket, const struct conntrack_entry *entry)
{
    alignas(struct nlmsghdr) char room[NETLINK_REQUEST_BYTES] = {0};
    struct nlmsghdr *request = begin(room, IPCTNL_MSG_CT_GET, NLM_F_ACK);
    bool found = false;

    put_tuple(request, CTA_TUPLE_ORIG, entry->client, entry->server);
    netlink_ask(socket, request, note_nat, &found);
    return found;
}

int conntrack_establish(struct mnl_socket *socket, struct endpoint server,
                        const struct endpoint *clients, size_t count, uint32_t nat_source,
                        struct error *error)
{
    alignas(struct nlmsghdr) char batch[CONNECTIONS_PER_BATCH * 2 * NETLINK_REQUEST_BYTES] = {0};
    long timeout_s = sysctl_read(TIMEOUT_SYSCTL);
    int first_cause = 0;

    if (timeout_s <= 0)
        timeout_s = DEFAULT_TIMEOUT_S;
    for (size_t done = 0; done < count;) {
        size_t length = 0;

        for (size_t end = MIN(count, done + CONNECTIONS_PER_BATCH); done < end; done++) {
            struct conntrack_entry entry = {clients[done], server};

            /* NAT may have given this port to one connection, and so have given another to the
             * host's own client that has bound it. Then this entry is that client's. */
            if (entry.client.address == nat_source && is_under_nat(socket, &entry))
                continue;
            length += put_deletion(batch + length, &entry)->nlmsg_len;
            length += put_creation(batch + length, &entry, timeout_s)->nlmsg_len;
        }

        int cause = length ? send_commands(socket, batch, length) : 0;

        first_cause = first_cause ? first_cause : cause;
    }
    return first_cause ? error_set(error, "add entries to conntrack: %s", strerror(first_cause))
                       : 0;
}

void conntrack_delete(struct mnl_socket *socket, const struct conntrack_entry *entry)
{
    alignas(struct nlmsghdr) char room[NETLINK_REQUEST_BYTES] = {0};

    send_commands(socket, room, put_deletion(room, entry)->nlmsg_len);
}

int conntrack_request_dump(struct mnl_socket *socket)
{
    alignas(struct nlmsghdr) char room[NETLINK_REQUEST_BYTES];
    const struct nlmsghdr *request = begin(room, IPCTNL_MSG_CT_GET, NLM_F_DUMP);

    return mnl_socket_sendto(socket, request, request->nlmsg_len) < 0 ? -1 : 0;
}

/* NULL if `nest` is NULL, or has no attribute of that type. */
static const struct nlattr *find_nested(const struct nlattr *nest, uint16_t type)
{
    const struct nlattr *attribute;

    if (!nest)
        return NULL;
    mnl_attr_for_each_nested(attribute, nest)
    {
        if (mnl_attr_get_type(attribute) == type)
            return attribute;
    }
    return NULL;
}

static bool parse_endpoint(const struct nlattr *tuple, uint16_t address_type, uint16_t port_type,
                           struct endpoint *endpoint)
{
    const struct nlattr *address = find_nested(find_nested(tuple, CTA_TUPLE_IP), address_type);
    const struct nlattr *port = find_nested(find_nested(tuple, CTA_TUPLE_PROTO), port_type);

    if (!address || !port)
        return false;
    *endpoint = (struct endpoint){ntohl(mnl_attr_get_u32(address)), ntohs(mnl_attr_get_u16(port))};
    return true;
}

bool conntrack_parse(const struct nlmsghdr *message, struct conntrack_entry *entry)
{
    const struct nlattr *attribute, *tuple = NULL;

    mnl_attr_for_each(attribute, message, sizeof(struct nfgenmsg))
    {
        if (mnl_attr_get_type(attribute) == CTA_TUPLE_ORIG)
            tuple = attribute;
    }

    const struct nlattr *protocol = find_nested(find_nested(tuple, CTA_TUPLE_PROTO), CTA_PROTO_NUM);

    return !has_nat(message) && protocol && mnl_attr_get_u8(protocol) == IPPROTO_TCP &&
           parse_endpoint(tuple, CTA_IP_V4_SRC, CTA_PROTO_SRC_PORT, &entry->client) &&
           parse_endpoint(tuple, CTA_IP_V4_DST, CTA_PROTO_DST_PORT, &entry->server);
}
