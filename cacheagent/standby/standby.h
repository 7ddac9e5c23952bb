/*
 * A node's part in standbys: the copies that it keeps of other nodes' block sets, and the *senders*
 * by which it keeps copies of its own up to date elsewhere. docs/standbys.md has the model.
 *
 * This folder makes the links, one to each node that it sends to, and passes the engine's news on.
 * The engine's workers run the links. Nothing here decides whether a copy may be promoted, or when
 * an owner may stop waiting for one: the node asks rules/standby.h, and calls down with the answer.
 *
 * Everything here runs on the control thread, and has no lock. Handlers run from the event loop,
 * never from inside a call below, and may make any of those calls but standbys_free.
 */
#ifndef NAL_STANDBY_STANDBY_H
#define NAL_STANDBY_STANDBY_H

#include "cacheagent/engine/standby_ops.h"
#include "cacheagent/move/listener.h"

struct standby_handlers {
    /* The copy has every item, writes wait for it, and it has confirmed all earlier ones. */
    void (*sender_whole)(const struct copy_id *id, void *data);
    /* The standby was late by STANDBY_LATE_MS, lags, has lost the copy, or cannot be reached. The
     * sender never recovers, and writes may go on waiting until standby_sender_end. */
    void (*sender_failed)(const struct copy_id *id, const char *cause, void *data);

    /* An owner offers a copy. Unless this fails, it takes the place of any other of that block
     * set, for which there is no further call. */
    int (*copy_offered)(const struct copy_id *id, void *data, struct error *error);
    /* It gets no more changes, and stays until it is promoted or discarded. If it is `damaged`, it
     * cannot be promoted: it was never whole, could not be kept up, or a move has taken its items.
     */
    void (*copy_ended)(const struct copy_id *id, bool damaged, const char *cause, void *data);
};

struct standby_context {
    struct event_base *base;
    struct tls *move_tls;
    struct move_listener *listener;
    uint32_t node_address;
    struct engine *engine; /* it has standby_ops */
    const struct standby_handlers *handlers;
    void *data;
};

struct sender_order {
    struct copy_id id;  /* it names this node as the owner */
    struct endpoint to; /* the standby's move port */
    uint64_t rate;      /* of filling, in bytes a second, shared by all senders; 0 for unpaced */
};

struct standbys;

struct standbys *standbys_new(const struct standby_context *context, struct error *error);
/* After every block set is dropped, and before the engine is closed. It frees the copies. */
void standbys_free(struct standbys *standbys);

/* The block set is served, and has no sender. A failure calls no handler. */
int standby_sender_begin(struct standbys *standbys, struct engine_block_set *set,
                         const struct sender_order *order, struct error *error);
/* Releases the replies that wait for the copy, and sends no more. It waits for no worker.
 * Call it once the copy can never be promoted, or once the block set is stopped for good, and
 * before the block set is dropped. Does nothing if the block set has no sender. */
void standby_sender_end(struct standbys *standbys, uint32_t index);

/* Gives the items of a whole copy to `set`, which is new and has not been started. From then on
 * nothing is confirmed to the old owner. After a failure `set` is still empty. Either way the copy
 * is gone, and no handler is called for it. */
int standby_copy_promote(struct standbys *standbys, const struct copy_id *id,
                         struct engine_block_set *set, struct error *error);
/* Frees the block set's copy, if there is one, without a call of copy_ended. */
void standby_copy_discard(struct standbys *standbys, uint32_t index);
/* False if the node has no copy of that block set. It takes no lock. */
bool standby_copy_report(const struct standbys *standbys, uint32_t index,
                         struct copy_figures *figures);

/* All zero if `standbys` is NULL. */
struct standby_figures standbys_figures(const struct standbys *standbys);

#endif
