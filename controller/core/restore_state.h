/* What a leading controller knows of the nodes' logs. It is part of state.h; restore.c changes it.
 */
#ifndef NAL_CONTROLLER_CORE_RESTORE_STATE_H
#define NAL_CONTROLLER_CORE_RESTORE_STATE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/log_role.h"

/* What a restarted agent's log says of one block set. */
struct cluster_offer {
    uint32_t index;
    enum log_role role;
    uint64_t incarnation, epoch, new_epoch;
};

/* The part of a hello that is about the log. */
struct cluster_log_hello {
    bool on;
    bool lossy;                      /* the operator accepts that its end may be missing */
    const struct cluster_view *view; /* the last before the restart, or NULL */
    const struct cluster_offer *offers;
    size_t offer_count;
};

/* The newest offer of one block set. All zero is none. */
struct cluster_kept {
    uint64_t epoch;
    uint64_t doubt_epoch;   /* of a move that the keeper may have committed, or 0 */
    uint64_t untaken_epoch; /* of the last move whose target says that it never served */
    uint32_t keeper;
    bool lossy;
};

struct cluster_node_log {
    bool on;
    bool unfenced;    /* it has restarted, and its fence waits until we lead */
    bool is_back;     /* since the whole cluster's restart that we are waiting out */
    uint64_t doubted; /* an incarnation that we know only from an outdated record */
    uint32_t kept;    /* block sets of which it is the keeper */
};

struct cluster_restore {
    /* The view that we took over from, until we lead; 0 unless that rests on the record alone. */
    uint64_t record_term, record_version;
    int64_t wait_until; /* for the nodes that are not back; 0 if there is no such wait */
    uint32_t kept;
};

#endif
