/*
 * The owner's end for one block set: its helpers, the table of their hosts, and the order that is
 * being carried out, one host move at a time. With no order it takes back, by itself, the hosts of
 * a helper that leaves and a host that does not follow its redirects. helper.h has the model.
 */
#ifndef NAL_HELPER_OWNER_END_H
#define NAL_HELPER_OWNER_END_H

#include "cacheagent/helper/helper_link.h"

/* An order is answered by then. A host move that it has begun goes on. */
#define STEER_ORDER_MAX_MS 4000

struct owner_end;

struct steer_request {
    struct helper_peer to;     /* without its locator; an empty name for the owner */
    struct endpoint move_port; /* of that node */
    const char *from; /* a helper that is to give all its hosts back; "" for all; or NULL */
    const uint32_t *hosts;
    size_t host_count;
};

struct steer_figures {
    uint64_t hosts;
    struct host_move_figures moves;
};

/* Who is told, once, how an order has ended. Exactly one of `figures` and `failure` is NULL. */
struct steer_waiter {
    void (*ended)(const struct steer_figures *figures, const char *failure, void *data);
    void *data;
};

struct owner_end_handlers {
    /* Whether all hosts must come back, as before a move. */
    bool (*must_empty)(void *data);
    /* The table has changed. `lost` if that is because a helper was given up. */
    void (*steered)(bool lost, void *data);
    void (*unheeding)(uint32_t host, void *data);
    /* After each review. It may free the end. `trouble` says why hosts that had to come back did
     * not, or is NULL. */
    void (*reviewed)(const char *trouble, void *data);
};

struct owner_end *owner_end_open(const struct helper_context *context,
                                 const struct owner_end_handlers *handlers, void *data,
                                 struct error *error);
/* Ends each helper's link for requests, and is true once none has a lease on keys. Repeat it until
 * then, which takes a round trip, or 200 ms if a helper does not answer. If the end is not closed
 * next, the hosts come back as after any break of that link. */
bool owner_end_revoke_leases(struct owner_end *end);
/* No helper may have a lease. If the end is not empty, the block set must be dropped next. */
void owner_end_close(struct owner_end *end, const char *cause);

/* Unless this fails, the waiter is told of the order's end, and never from inside this. */
int owner_end_steer(struct owner_end *end, const struct steer_request *request,
                    struct steer_waiter waiter, struct error *error);
/* Call it when `must_empty` has become true. */
void owner_end_review_soon(struct owner_end *end);

/* No helper has a host or a lease, and no order runs. */
bool owner_end_is_empty(const struct owner_end *end);
bool owner_end_is_busy(const struct owner_end *end);
const struct served_clients *owner_end_table(const struct owner_end *end);
/* NULL if no helper has that number. */
const struct helper_link *owner_end_helper(const struct owner_end *end, int number);

#endif
