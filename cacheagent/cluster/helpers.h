/*
 * The node's part in helpers: it has an owner's end for each of its block sets that has any, and a
 * helper's end for each block set of another node that it helps. Private to this folder, and to the
 * start-up.
 */
#ifndef NAL_CLUSTER_HELPERS_H
#define NAL_CLUSTER_HELPERS_H

#include "cacheagent/cluster/node.h"
#include "cacheagent/helper/helper_end.h"
#include "cacheagent/helper/owner_end.h"
#include "common/feed_protocol.h"

/* How many block sets a node helps. */
#define HELPING_MAX 64
/* Links for requests that wait for their invitation. Past that, and after so long, they are closed.
 */
#define HELPER_LINKS_WAITING_MAX 32
#define HELPER_LINK_WAIT_MS 5000
/* A host that did not follow its redirects is not steered for so long. */
#define UNHEEDING_MS 60000
#define UNHEEDING_MAX 256

struct helping {
    struct helper_end *end;
    uint64_t reported[LINK_FIGURE_COUNT]; /* as of the last poll */
};

struct waiting_link {
    struct tls_socket socket; /* its session is NULL in a free place */
    int64_t since_ms;
};

struct unheeding_host {
    uint32_t host;
    int64_t until_ms;
};

struct helpers {
    struct node *node;
    struct helper_totals totals;
    uint64_t ended[LINK_FIGURE_COUNT]; /* the figures of the helper's ends that are gone */
    uint64_t version;  /* rises whenever a host of this node's block sets is steered */
    int64_t helped_ms; /* when a helper's end was last closed; 0 if never */
    size_t helping_count;
    struct helping helping[HELPING_MAX];
    struct waiting_link waiting[HELPER_LINKS_WAITING_MAX];
    struct event *expiry;
    struct unheeding_host unheeding[UNHEEDING_MAX];
};

/* After the reach, the engine and the move port are open. Sets node->helpers. */
int helpers_open(struct node *node, struct error *error);
/* After the node's own block sets are dropped. */
void helpers_close(struct node *node);
/* Fails, with the cause, if this node can neither help nor be helped. */
int helpers_check(const struct node *node, struct error *error);
struct helper_context helpers_context(struct node *node, uint32_t index, uint64_t epoch,
                                      struct engine_block_set *set);

/* helping.c: as a helper. */
void helping_listen(struct helpers *helpers);
/* Stops helping that block set at once, if it does. */
void helpers_make_way(struct node *node, uint32_t index, const char *cause);
/* For an agent that stops: has all hosts handed back. Returns whether it is still of use as a
 * helper, or for forwarding what was sent to one. */
bool helpers_leave(struct node *node);

/* helped.c: as an owner. */
int helped_steer(struct node_block_set *set, struct steer_request *request,
                 struct steer_waiter waiter, struct error *error);
/* For block sets with helpers: ends their leases, and waits until none has one, for 200 ms at most.
 * Call one of these before dropping several block sets, or each drop would wait by itself, and
 * together they could cost the node its lease. A block set that then stays gets its hosts back. */
void helped_outwait_leases(struct node_block_set *const *sets, size_t count);
void helped_outwait_all_leases(struct node *node);
/* Before the block set is dropped. It waits in the same way. */
void helped_drop(struct node_block_set *set, const char *cause);
bool helped_is_unheeding(const struct helpers *helpers, uint32_t host);
/* What routers are told. False if out of memory. */
bool helped_list_detours(const struct node *node, struct feed_detours *detours);

/* helper_figures.c: adds the agent's metrics of helpers to the object. */
void helpers_add_figures(const struct node *node, json_t *figures);

#endif
