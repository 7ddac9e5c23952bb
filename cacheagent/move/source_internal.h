/* What the files of the source's end share. Private to this folder. */
#ifndef NAL_MOVE_SOURCE_INTERNAL_H
#define NAL_MOVE_SOURCE_INTERNAL_H

#include "cacheagent/engine/standby_ops.h"
#include "cacheagent/move/link.h"
#include "cacheagent/move/reporter.h"
#include "cacheagent/move/source.h"

/* Nothing more is put into the link while so much waits there. */
#define SOURCE_UNSENT_MAX (128 << 10)
/* How soon what is pending is looked at again. */
#define SOURCE_RETRY_US 1000

enum move_source_phase {
    SOURCE_OFFERED,
    SOURCE_COPYING,
    SOURCE_SYNCING,   /* the snapshot is sent; the target is to say when it is applied */
    SOURCE_AHEAD,     /* idle connections are sent */
    SOURCE_GATING,    /* another sync, with a short backlog and no new connections */
    SOURCE_SETTLING,  /* handshakes under way are ended */
    SOURCE_FINISHING, /* from here on it does not serve: the last changes are sent */
    SOURCE_CARRYING,
    SOURCE_ENDED,
    SOURCE_COMMITTED,
};

struct source_ahead {
    unsigned rounds;   /* that have begun */
    size_t round_size; /* the connections that were awake when the last began */
    size_t left;       /* of those, how many are still to be looked at */
    uint32_t sent;     /* before the batch, and so the number of its first connection */
    uint32_t batch_count;
    int64_t batch_us;
    struct buffer batch;
};

struct move_source {
    struct move_context context;
    struct reporter reporter;
    struct move_source_order order;
    struct endpoint target; /* its control port */
    struct frame_accept accepted;
    bool carries;
    enum move_source_phase phase;
    struct engine_follower *follower; /* from SOURCE_COPYING on, unless the target takes its copy */
    uint64_t copy; /* the number of the standby's copy that was offered, and then taken, or 0 */
    struct move_link *link;
    struct outcome_query *query;
    struct event *step;
    struct event *deadline;
    struct buffer scratch;
    int64_t began_us;
    int64_t paid_until_us; /* when the next slice of the snapshot is due */
    struct handshakes_wait settling;
    int64_t cut_us;
    struct source_ahead ahead;
    struct engine_connection *next; /* to be carried */
    struct buffer carried;          /* the descriptors, in the order sent */
    struct move_figures figures;
};

/* Each step returns how many microseconds later the next is due, or one of these. */
#define SOURCE_FAILED (-1)
#define SOURCE_WAITS (-2) /* for the link or the target */

/* source_copy.c: while it serves. */
int copy_begin(struct move_source *source, struct error *error);
int64_t copy_step(struct move_source *source, struct error *error);
/* Moves the scratch buffer into the link, as stream frames. */
void copy_send(struct move_source *source);
int copy_hear_synced(struct move_source *source, struct error *error);
int copy_hear_rebuilt(struct move_source *source, struct span failed, struct error *error);
/* 1 once the cut may begin, and 0 until then. */
int copy_settle(struct move_source *source, struct error *error);

/* source_ahead.c: the idle connections. */
size_t ahead_awake_count(const struct move_source *source);
/* 1 if it has sent one, and 0 if it is time for the gate. */
int ahead_send_batch(struct move_source *source, struct error *error);
int ahead_hear_rebuilt(struct move_source *source, struct span failed, struct error *error);
/* In the cut, once the address has left. Those that have woken are then carried like any other. */
int ahead_finish(struct move_source *source, struct error *error);

/* source_cut.c: while it does not serve. */
int cut_begin(struct move_source *source, struct error *error);
int64_t cut_step(struct move_source *source, struct error *error);
int cut_hear_ready(struct move_source *source, struct span failed, struct error *error);
/* Serves on, from any phase. */
void cut_undo(struct move_source *source);

#endif
