/*
 * The owner's record of what one helper holds. It sends that helper values and invalidations, as
 * rules/helper_copy.h decides. It runs on the block set's worker, under that worker's lock.
 */
#ifndef NAL_ENGINE_BUILTIN_HELPER_LENT_KEYS_H
#define NAL_ENGINE_BUILTIN_HELPER_LENT_KEYS_H

#include "cacheagent/engine/builtin/helper/key_table.h"
#include "cacheagent/engine/builtin/helper/link.h"
#include "cacheagent/engine/builtin/serve/hold.h"

struct lent_keys {
    struct engine_link *link;
    uint64_t bit;      /* the helper's, as a confirmer */
    uint64_t sequence; /* of the last news */
    uint64_t doubt;    /* a helper that has heard less than this may hold a copy that is old */
    int64_t lead_ms;   /* by how much the helper's clock is ahead of this one, at least */
    TAILQ_HEAD(, lent_entry) due;
    struct buffer unsettled;    /* the values that were sent unsettled, oldest first */
    struct hold_waiter settler; /* for the oldest of them */
    struct key_table table;
};

/* They are all zero before. */
void lent_keys_open(struct lent_keys *keys, struct engine_link *link, uint64_t bit);
void lent_keys_close(struct lent_keys *keys);

/* Each handles the frame of its name. */
int lent_keys_fetch(struct lent_keys *keys, const struct relay_frame *frame, struct error *error);
void lent_keys_forget(struct lent_keys *keys, const struct relay_frame *frame);
void lent_keys_used(struct lent_keys *keys, const struct relay_frame *frame);

/* For each change to the block set; a flush has no item. True if the helper may hold what has
 * changed, and so has been told. */
bool lent_keys_change(struct lent_keys *keys, const struct item *item, uint64_t position);
/* As hold_end_run, for a run whose result goes to this helper. `dependency` is all zero before. */
bool lent_keys_end_run(const struct lent_keys *keys, struct dependency *dependency);
/* Sends the values that are due, while the link has room. True if some are left. */
bool lent_keys_send(struct lent_keys *keys);
/* Whether the reply that the helper has made for this step, when it had heard the news up to
 * `heard`, is the one that the owner would make now. If so the run under way has read the key. */
bool lent_keys_vouch(struct lent_keys *keys, const struct relay_step *step, uint64_t heard);

#endif
