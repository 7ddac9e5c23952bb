#include "common/listen_address.h"

#include <ifaddrs.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "common/log.h"
#include "common/resolver.h"

static const char *holder(const struct ifaddrs *own, uint32_t address)
{
    for (; own; own = own->ifa_next)
        if (own->ifa_addr && own->ifa_addr->sa_family == AF_INET &&
            endpoint_of_sockaddr((const struct sockaddr_in *)own->ifa_addr).address == address)
            return own->ifa_name;
    return NULL;
}

int listen_address_find(const char *name, struct endpoint *at, struct error *error)
{
    struct resolved found;
    struct ifaddrs *own;
    size_t i = 0;

    if (!*name)
        return 0;
    resolver_wait(name, &found);
    resolved_drop_loopback(&found, name);
    if (!found.count)
        return error_set(error, "%s", found.failure.text);
    if (getifaddrs(&own) < 0)
        return error_errno(error, "list this host's addresses, to find %s", name);
    while (i < found.count && !holder(own, found.addresses[i]))
        i++;
    freeifaddrs(own);
    if (i == found.count)
        return error_set(error, "%s is %s, which is not an address of this host", name,
                         address_text(found.addresses[0]).text);
    at->address = found.addresses[i];
    return 0;
}

/* The signals are taken here, because a container's first process ignores unhandled ones. */
int listen_address_await(const char *name, struct endpoint *at, struct error *error)
{
    struct error logged = {""};
    sigset_t stop, before;
    int result;

    sigemptyset(&stop);
    sigaddset(&stop, SIGTERM);
    sigaddset(&stop, SIGINT);
    pthread_sigmask(SIG_BLOCK, &stop, &before);
    while ((result = listen_address_find(name, at, error)) < 0) {
        if (strcmp(logged.text, error->text) != 0)
            log_warning("waiting for the address to listen on: %s", error->text);
        logged = *error;
        if (sigtimedwait(&stop, NULL, &(struct timespec){.tv_sec = 1}) > 0)
            break;
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return result;
}

int listen_address_interface(const char *given, uint32_t address, char name[CONFIG_NAME_MAX],
                             struct error *error)
{
    struct ifaddrs *own;
    const char *found;

    if (strcasecmp(given, "auto") != 0) {
        snprintf(name, CONFIG_NAME_MAX, "%s", given);
        return 0;
    }
    if (getifaddrs(&own) < 0)
        return error_errno(error, "list this host's addresses");
    found = holder(own, address);
    /* An address may have a label, such as eth0:1. */
    if (found)
        snprintf(name, CONFIG_NAME_MAX, "%.*s", (int)strcspn(found, ":"), found);
    freeifaddrs(own);
    if (!found)
        return error_set(
            error, "no interface has the address of listen; correct that, or name the interface");
    return 0;
}

int listen_address_probe(uint32_t address, struct error *error)
{
    struct sockaddr_in local = endpoint_sockaddr((struct endpoint){.address = address});
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return error_errno(error, "open a socket");

    int result = bind(fd, (struct sockaddr *)&local, sizeof local);

    close(fd);
    if (result == 0)
        return 0;
    return error_set(error, "this host does not have %s; name an address that `ip address` lists",
                     address_text(address).text);
}

int listen_address_check(const char *name, struct endpoint *at, struct error *error)
{
    if (!*name)
        return listen_address_probe(at->address, error);
    if (listen_address_find(name, at, error) < 0)
        printf("not checked: listen: %s\n", error->text);
    return 0;
}
