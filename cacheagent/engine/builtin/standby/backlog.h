/*
 * When a sender's changes leave. Those for which a reply waits go at the end of the worker's round,
 * first reads within BACKLOG_IDLE_MS, and the others within BACKLOG_LAZY_MS. An idle sender costs
 * nothing. No writer is ever slowed for a backlog: a standby that lags loses its link instead.
 *
 * Every call needs the lock of the sender's worker.
 */
#ifndef NAL_ENGINE_BUILTIN_STANDBY_BACKLOG_H
#define NAL_ENGINE_BUILTIN_STANDBY_BACKLOG_H

#include "cacheagent/engine/builtin/standby/sender_link.h"

/* This is also how long a new key may be lost in a failover. */
#define BACKLOG_LAZY_MS 5

/* The mark of a first read is not worth a round trip of its own, while a write may soon bring one.
 */
#define BACKLOG_IDLE_MS 100

/* The task of a worker's three queues of backlogs. */
void backlog_send_queue(struct worker_task *task);
/* Has the backlog sent at least so soon, and at the end of this round if it is long. */
void backlog_schedule(struct sender *sender, enum backlog_urgency urgency);
void backlog_unschedule(struct sender *sender);
/* Sends it now, and then a frame unless `type` is 0. The mark's position is filled in here. */
void backlog_send(struct sender *sender, enum standby_frame_type type, struct span body,
                  struct sender_mark mark);
/* Adds a present item that the copy has evicted. */
void backlog_resend(struct sender *sender, const struct item *item);

#endif
