/*
 * The feed's messages, `nal-feed/1`, by which an agent tells routers what it serves. They are
 * notices in the framing of common/message.h. docs/router.md lists their fields.
 *
 * A router sends `hello`, and nothing more. The agent answers `refused`, or else `welcome`,
 * `registered`, and from then on a `state` at every change and at every heartbeat.
 *
 * Each `put` appends one whole message, or sets the buffer's `failed`. Each `read` checks every
 * field, so any JSON is safe.
 */
#ifndef NAL_COMMON_FEED_PROTOCOL_H
#define NAL_COMMON_FEED_PROTOCOL_H

#include "common/credential.h"
#include "common/message.h"
#include "lookup/nal.h"

#define FEED_HEARTBEAT_MS 2000
#define FEED_SILENCE_MS 7000 /* A router gives up an agent that is silent for so long. */
#define FEED_HELLO_MAX 4096  /* bytes */
#define FEED_MESSAGE_MAX (1 << 20)
#define FEED_ADDRESSES_MAX 65536
#define FEED_CLAIMS_MAX 16384
#define FEED_MEMBERS_MAX 4096
#define FEED_DETOURS_MAX 512

struct feed_hello {
    uint32_t host;               /* the router's end of the connection, as the router sees it */
    struct prefix_list prefixes; /* that are routed behind the host */
};

/* What is the same on every node of a cluster. */
struct feed_cluster {
    struct nal_pool pool;
    uint16_t tunnel_port;
    uint16_t tunnel_mtu;
};

struct feed_claim {
    uint32_t index;
    uint64_t epoch; /* 0 only in a change, where it withdraws the claim */
};

/* Sorted by index, with each index once. All zero is empty. */
struct feed_claims {
    struct feed_claim *items;
    size_t count;
};

/* A client host that is to reach a claimed address at one of its helpers. */
struct feed_detour {
    uint32_t index;
    uint32_t host;
    uint32_t node;
};

/* All zero is empty. */
struct feed_detours {
    struct feed_detour *items;
    size_t count;
};

struct feed_view {
    /* Changes when the cluster starts afresh. Terms and epochs compare only within one. */
    uint32_t generation;
    uint64_t term, version;
    uint32_t self; /* the agent's address among the members; 0 while it is none */
    uint32_t *members;
    size_t count;
};

/* All that a router knows of one agent. All zero is an agent that has just started. */
struct feed_state {
    struct feed_view view;
    bool leased;
    struct feed_claims claims; /* none without a lease */
    struct feed_detours detours;
};

/* As message_take, but it fails as soon as a message is seen to have more than `limit` bytes. A
 * message that is no notice is an error. */
int feed_take(struct buffer *input, size_t limit, struct control_message *message,
              struct error *error);

void feed_put_hello(struct buffer *output, const struct feed_hello *hello);
int feed_read_hello(json_t *body, struct feed_hello *hello, struct error *error);

void feed_put_welcome(struct buffer *output, const struct feed_cluster *cluster,
                      const struct credential_proof *proof);
/* `proof` points into `body`. */
int feed_read_welcome(json_t *body, struct feed_cluster *cluster, const char **proof,
                      struct error *error);
/* Their MTUs may differ. */
bool feed_cluster_equal(const struct feed_cluster *one, const struct feed_cluster *other);

/* `op` is "refused" or "registered". The cause is empty if all was registered. */
void feed_put_outcome(struct buffer *output, const char *op, const char *cause);
const char *feed_read_outcome(json_t *body);

/* What has changed from `known`, which the router has, to `state`. If `known` is NULL, the message
 * replaces whatever the router has. */
void feed_put_state(struct buffer *output, const struct feed_state *known,
                    const struct feed_state *state);
/* Applies the message to `state`. After a failure, only free it. */
int feed_read_state(json_t *body, uint32_t addresses, struct feed_state *state,
                    struct error *error);
bool feed_view_equal(const struct feed_view *one, const struct feed_view *other);
/* Whether a router that has `known` would route or connect otherwise if it had `state`. */
bool feed_state_is_urgent(const struct feed_state *known, const struct feed_state *state);
/* Leaves it all zero. */
void feed_state_free(struct feed_state *state);

#endif
