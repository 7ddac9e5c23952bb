/*
 * The owner's end of a link. The standby applies frames in order, and says how many bytes it has
 * applied. A *mark* remembers what that number will mean for a sender, so one answer confirms the
 * changes of any number of block sets.
 *
 * While the standby has a batch in hand, further changes gather. After its answer they *linger* for
 * as long as the home has other events, which may bring more. So the cost of a round trip is shared
 * by more writes as the load rises, and an idle worker delays none.
 */
#ifndef NAL_ENGINE_BUILTIN_STANDBY_SENDER_LINK_H
#define NAL_ENGINE_BUILTIN_STANDBY_SENDER_LINK_H

#include "cacheagent/engine/builtin/standby/sender.h"

/* A confirmation waits behind the snapshots' bytes, so only this many are on their way at once. */
#define SENDER_LINK_FILL_WINDOW (128 << 10)

/* What happens when the standby has applied all frames that were put before it. */
struct sender_mark {
    uint64_t position;   /* is confirmed */
    size_t fill_bytes;   /* leave the window */
    unsigned to_worker;  /* is posted */
    unsigned to_control; /* the same */
    bool awaited;        /* a reply waits for it, so it must not be late */
};

struct sender_link {
    struct link_end end; /* first, so that one converts to the other */
    _Atomic size_t fill_bytes;
    /* Under the link's lock. */
    size_t sender_count;
    uint32_t serial;
    struct buffer marks;
    uint64_t applied; /* the standby's last answer */
    uint64_t sent;    /* the end's `queued` when it last sent, and the time */
    int64_t sent_us;
    bool lingers; /* the home will send what gathers */
    /* Under the home's lock. */
    int64_t pinged_ms;
    int64_t linger_until_us;
    int64_t grace_until_ms; /* after a stall of this node's own */
};

/* These two are for the control thread, as in engine/standby_ops.h. */
struct sender_link *sender_link_new(struct standby_node *node);
bool sender_link_free(struct sender_link *link);

/* The rest takes the link's lock, and is for whoever has the lock of the sender's worker. */

/* Gives the sender its address, and offers the copy. */
int sender_link_join(struct sender *sender, const struct standby_offer *offer, struct error *error);
/* Afterwards the link posts nothing to the sender, and may be freed at any time. */
void sender_link_leave(struct sender *sender);
void sender_link_fail(struct sender *sender, const char *cause);
/* Puts the bytes of its stream, then a frame unless `type` is 0, and then the mark. */
void sender_link_put(struct sender *sender, struct span stream, enum standby_frame_type type,
                     struct span body, struct sender_mark mark);
/* Sends what has been put, now or soon after the standby's next answer. */
void sender_link_send(struct sender_link *link);
/* Swaps the empty `keys` for those that the copy has evicted, each with its length. */
void sender_link_take_evicted(struct sender *sender, struct buffer *keys);

#endif
