/*
 * An owner and its helpers in one process: each an engine of its own, joined by TLS. Each
 * call asserts its success.
 */
#ifndef NAL_TESTS_HELPER_RIG_H
#define NAL_TESTS_HELPER_RIG_H

#include "cacheagent/engine/builtin/builtin_internal.h"
#include "cacheagent/engine/helper_ops.h"

#define RIG_ITEM_MAX (128 << 10)

/* An engine with one block set, whose CAS tokens count from 1. */
struct rig_node {
    struct engine *engine;
    struct engine_block_set *set;
    struct serve_block_set *served;
    struct permit permit;
    /* For a helper: the two ends of its link, each NULL once it has been ended. */
    struct engine_link *link, *owners_link;
    struct rig_wire *wire;
};

/* It is started. */
void rig_open_owner(struct rig_node *node, uint64_t memory);
/* It is started, and its link goes through a wire if `wired`. */
void rig_open_helper(struct rig_node *node, struct rig_node *owner, uint64_t memory, bool wired);
/* Helpers go before their owner. */
void rig_close(struct rig_node *node);

/* What the wire reads from now on, it passes on so much later. */
void rig_delay(struct rig_node *helper, int64_t ms);
/* Resets the helper's end or the owner's. The other end hears nothing more, and no word of this. */
void rig_cut(struct rig_node *helper, bool helpers_end);

uint64_t rig_figure(struct engine_link *link, enum link_figure figure);
/* Both ends of a new TLS connection, over these sockets. */
void rig_secure(const int fds[2], struct tls_socket sockets[2]);

#endif
