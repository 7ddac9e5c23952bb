#include "cacheagent/net/interface.h"

#include <linux/capability.h>
#include <linux/if.h>
#include <net/if_arp.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

struct mac_text mac_text(struct mac mac)
{
    const unsigned char *b = mac.bytes;
    struct mac_text text;

    snprintf(text.text, sizeof text.text, "%02x:%02x:%02x:%02x:%02x:%02x", b[0], b[1], b[2], b[3],
             b[4], b[5]);
    return text;
}

/* The ioctl has only 16 bits, so IFF_LOWER_UP is guessed until netlink gives the whole set. */
static int read_flags(int fd, struct ifreq request, struct interface *interface)
{
    if (ioctl(fd, SIOCGIFFLAGS, &request) < 0)
        return -1;
    interface->flags = (unsigned short)request.ifr_flags;
    if (interface->flags & IFF_RUNNING)
        interface->flags |= IFF_LOWER_UP;
    return 0;
}

int interface_find(const char *name, struct interface *interface, struct error *error)
{
    struct ifreq request = {0};

    if (strlen(name) >= IF_NAMESIZE || !(interface->index = if_nametoindex(name)))
        return error_set(error, "this host has no interface %s; name one that `ip link` lists",
                         name);
    snprintf(interface->name, sizeof interface->name, "%s", name);
    memcpy(request.ifr_name, interface->name, IF_NAMESIZE);

    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    int result =
        fd < 0 || read_flags(fd, request, interface) < 0 || ioctl(fd, SIOCGIFHWADDR, &request) < 0
            ? error_errno(error, "read the flags and the MAC address of %s", name)
            : 0;

    if (fd >= 0)
        close(fd);
    if (result == 0 && request.ifr_hwaddr.sa_family != ARPHRD_ETHER)
        return error_set(error,
                         "%s is no Ethernet interface, which every reach needs; name the one "
                         "that the nodes share",
                         name);
    memcpy(interface->mac.bytes, request.ifr_hwaddr.sa_data, ETH_ALEN);
    return result;
}

int interface_check_link(const struct interface *interface, struct error *error)
{
    const char *name = interface->name;

    if (!(interface->flags & IFF_UP))
        return error_set(error, "%s is set down; run `ip link set %s up`", name, name);
    if (!(interface->flags & IFF_LOWER_UP))
        return error_set(error, "%s has no carrier; check its cable and its switch port", name);
    if (!(interface->flags & IFF_RUNNING))
        return error_set(error,
                         "%s has a carrier but is dormant or under test; check its 802.1X login, "
                         "or whatever else manages it",
                         name);
    if (interface->flags & IFF_NOARP)
        return error_set(error, "%s has ARP off; run `ip link set %s arp on`", name, name);
    return 0;
}

int interface_check_capabilities(struct error *error)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};

    if (syscall(SYS_capget, &header, sets) < 0)
        return error_errno(error, "read this process's capabilities");

    bool admin = sets[0].effective & CAP_TO_MASK(CAP_NET_ADMIN);
    bool raw = sets[0].effective & CAP_TO_MASK(CAP_NET_RAW);

    if (admin && raw)
        return 0;
    return error_set(error,
                     "adding and announcing aliases needs %s%s%s; give the service "
                     "AmbientCapabilities=CAP_NET_ADMIN CAP_NET_RAW, or run "
                     "`setcap cap_net_admin,cap_net_raw=ep` on nal-agent",
                     admin ? "" : "CAP_NET_ADMIN", admin || raw ? "" : " and ",
                     raw ? "" : "CAP_NET_RAW");
}
