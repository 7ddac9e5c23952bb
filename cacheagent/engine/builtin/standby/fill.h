/*
 * The two walks that a sender makes through its block set: the snapshot that fills a new copy, and
 * the one that completes a copy for a move. A worker takes a slice of one at the end of a round. It
 * finishes one block set before it begins the next, so that each is safe as early as can be.
 *
 * Every call needs the lock of the sender's worker.
 */
#ifndef NAL_ENGINE_BUILTIN_STANDBY_FILL_H
#define NAL_ENGINE_BUILTIN_STANDBY_FILL_H

#include "cacheagent/engine/builtin/standby/backlog.h"

/* The task of a worker's queue of walks. */
void fill_step(struct worker_task *task);
/* For a sender whose stream has just started. */
void fill_begin(struct sender *sender);
/* Gives up the walk, if there is one. */
void fill_cancel(struct sender *sender);
/* Keeps the block set from shifting while there is a walk or a move. */
void fill_review_pin(struct sender *sender);

/* For a whole copy with no completion under way. `completion` then goes through its states. */
void fill_begin_completion(struct sender *sender);
/* For SENDER_APPLIED, after the keys that came before it. */
void fill_hear_applied(struct sender *sender);

#endif
