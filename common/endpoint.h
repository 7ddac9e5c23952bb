/* IPv4 addresses and HOST:PORT pairs. Both are in host byte order everywhere in NAL. */
#ifndef NAL_COMMON_ENDPOINT_H
#define NAL_COMMON_ENDPOINT_H

#include <netinet/in.h>
#include <stdbool.h>
#include <stdint.h>

#include "common/error.h"

struct endpoint {
    uint32_t address;
    uint16_t port;
};

/* Returned by value, for use inside one call: log_info("%s", address_text(a).text). */
struct endpoint_text {
    char text[sizeof "255.255.255.255:65535"];
};

int address_parse(const char *text, uint32_t *address, struct error *error);
struct endpoint_text address_text(uint32_t address);

static inline bool address_is_loopback(uint32_t address)
{
    return address >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
}

/* Reads "ADDRESS:PORT", or "ADDRESS" alone where default_port is not 0. */
int endpoint_parse(const char *text, uint16_t default_port, struct endpoint *endpoint,
                   struct error *error);
struct endpoint_text endpoint_text(struct endpoint endpoint);
struct sockaddr_in endpoint_sockaddr(struct endpoint endpoint);
struct endpoint endpoint_of_sockaddr(const struct sockaddr_in *sockaddr);

#endif
