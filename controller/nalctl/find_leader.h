/* Finds the leading controller among those that the config names, and those that they name. */
#ifndef NAL_CONTROLLER_NALCTL_FIND_LEADER_H
#define NAL_CONTROLLER_NALCTL_FIND_LEADER_H

#include "controller/nalctl/session.h"

/* The outcome of one call. */
struct call_result {
    bool done, failed;
    json_t *reply; /* NULL if the controller did not answer; whoever waits for it releases it */
    struct error failure;
};

/* `data` is the exchange. */
channel_reply_fn call_result_store;
/* For a channel whose `data` is where it is kept. That becomes NULL when it closes. */
extern const struct channel_handlers forget_when_closed;

/* Sets nalctl->channel. On failure `hopeful` says whether some controller answered, and so may yet
 * lead. */
int find_leader(struct nalctl *nalctl, bool *may_retry, struct error *error);

#endif
