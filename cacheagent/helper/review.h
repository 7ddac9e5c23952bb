/*
 * An end of a steering link acts only in its *review*, which a timer runs straight from the event
 * loop. Callbacks record what has happened, and call for a review. So none of them frees anything
 * that is on the stack. It all runs on the control thread.
 */
#ifndef NAL_HELPER_REVIEW_H
#define NAL_HELPER_REVIEW_H

#include <event2/event.h>

#include "common/error.h"

struct helper_review {
    struct event *timer;
    struct error failure; /* not empty once the link must be given up */
};

static inline bool helper_review_has_failed(const struct helper_review *review)
{
    return *review->failure.text;
}

static inline void helper_review_soon(struct helper_review *review)
{
    event_active(review->timer, EV_TIMEOUT, 0);
}

/* Only the first cause is kept, since later ones tend to be its effects. */
static inline void helper_review_fail(struct helper_review *review, const char *cause)
{
    if (!helper_review_has_failed(review))
        error_format(&review->failure, "%s", cause);
    helper_review_soon(review);
}

/* A link's handler for failure. Its data is an end whose first member is the review. */
static inline void helper_review_link_failed(const char *cause, void *review)
{
    struct error error;

    error_format(&error, "a link between owner and helper failed: %s", cause);
    helper_review_fail(review, error.text);
}

#endif
