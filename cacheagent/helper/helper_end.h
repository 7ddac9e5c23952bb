/* A helper's end of the steering link, from the invitation on. helper.h has the model. */
#ifndef NAL_HELPER_HELPER_END_H
#define NAL_HELPER_HELPER_END_H

#include "cacheagent/helper/host_mover.h"

struct helper_end {
    struct helper_review review;   /* private; first, so that one converts to the other */
    struct helper_context context; /* the engine's block set is its own */
    struct helper_peer owner;
    struct engine_link *requests;
    struct served_clients table; /* its hosts */
    uint32_t own_host;
    /* The rest is private. */
    void (*ended)(struct helper_end *end, void *data);
    void *data;
    struct move_link *link;
    struct host_mover mover;
    bool shared, leaving, emptied;
    struct buffer peers; /* as the owner knows them */
    int64_t peers_due_ms;
};

/* Takes over the context's block set, which is new, and the socket, even on failure; and the link,
 * unless it fails. `ended` is called when the helper is of no more use. */
struct helper_end *helper_end_open(const struct helper_context *context,
                                   const struct helper_peer *owner, struct move_link *link,
                                   struct tls_socket requests,
                                   void (*ended)(struct helper_end *end, void *data), void *data,
                                   struct error *error);
/* Asks the owner to take its hosts back. */
void helper_end_leave(struct helper_end *end);
/* At any time. Resets the connections that it still has. `cause` may be NULL after `ended`. */
void helper_end_close(struct helper_end *end, const char *cause);

#endif
