/*
 * What is said on a steering link, as bytes. docs/helpers.md has the format. The frames of a host
 * move are those of a move (move/frame.h), with bodies of their own for the offer and the end. Any
 * input to the readers is safe, and they ignore bytes after the fields that they know.
 */
#ifndef NAL_HELPER_FRAMES_H
#define NAL_HELPER_FRAMES_H

#include "cacheagent/helper/helper.h"
#include "cacheagent/move/frame.h"
#include "cacheagent/rules/host_table.h"

/* A helper tells its owner of so many connections. */
#define HELPER_PEERS_MAX 16384

/* Both ends of a TLS connection know the client's random number, and no other connection has it. */
struct link_name {
    unsigned char bytes[SSL3_RANDOM_SIZE];
};

struct frame_invite {
    uint32_t index;
    uint64_t epoch;
    struct endpoint at;
    uint64_t helper_incarnation;
    struct helper_peer owner;
    struct link_name request_link;
};

struct frame_join {
    struct locator locator;
    uint32_t own_host;
};

struct link_name link_name_of(struct tls_socket socket);

void frame_put_invite(struct buffer *out, const struct frame_invite *invite);
int frame_read_invite(struct span body, struct frame_invite *invite, struct error *error);
void frame_put_join(struct buffer *out, const struct frame_join *join);
int frame_read_join(struct span body, struct frame_join *join, struct error *error);
/* For FRAME_OFFER and FRAME_RECALL. They carry the step's clients and its `last`. */
void frame_put_hosts(struct buffer *out, enum frame_type type, const struct steering_step *step,
                     uint32_t connections);
int frame_read_hosts(struct span body, struct steering_step *step, uint32_t *connections,
                     struct error *error);

#endif
