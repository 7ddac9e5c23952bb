/*
 * What the control thread does to a block set of the builtin engine. Each call takes the worker's
 * lock itself if it needs it, and then waits for one turn of the worker at most at a time.
 */
#ifndef NAL_ENGINE_BUILTIN_SERVE_CONTROL_H
#define NAL_ENGINE_BUILTIN_SERVE_CONTROL_H

#include "cacheagent/engine/builtin/serve/connection.h"
#include "cacheagent/engine/builtin/serve/follower.h"
#include "common/endpoint.h"

struct serve_settings {
    struct endpoint at;
    bool movable; /* the address is an alias, which need not be there yet */
    uint64_t seed;
};

/* Empty and stopped, on the least loaded worker. It may change workers later, but only while it
 * runs and has no follower. */
struct serve_block_set *serve_open(struct workers *workers, const struct serve_settings *settings,
                                   struct error *error);
/* Ends its followers and resets its connections; those in repair mode go silently. */
void serve_drop(struct serve_block_set *set);
void serve_start(struct serve_block_set *set);
/* From now on no request is served, and the worker leaves the connections alone. */
void serve_stop(struct serve_block_set *set);
/* Takes no lock. The keys are as the worker published them, 50 ms ago at most. */
size_t serve_hot_keys(struct serve_block_set *set, struct hot_key *keys, size_t room);
unsigned serve_thread(const struct serve_block_set *set);
int serve_listener(const struct serve_block_set *set);
/* As follower_new, after giving up the block set's shift if it has one (shift.h says why). */
struct serve_follower *serve_follow(struct serve_block_set *set, struct error *error);

/* As hold_settle. It only tries the lock, and is false if that fails. */
bool serve_settle(struct serve_block_set *set);

/* While it is stopped. */
void serve_accept_waiting(struct serve_block_set *set);
/* Resets the connections that come from `address`, and returns how many. */
size_t serve_reset_from(struct serve_block_set *set, uint32_t address);
/* Resets up to `most` connections, the dormant ones last; those in repair mode go silently. */
void serve_close_some(struct serve_block_set *set, size_t most);
struct connection_list *serve_connections(struct serve_block_set *set);
/* Gives a socket a client's options. Fails if its descriptor is one that clients may not have. */
int serve_prepare(const struct serve_block_set *set, int fd);
/* Takes over the prepared socket and the conversation's buffers, unless it fails. Only for a
 * block set that has never been started, so it need not wait for the worker. The number is NULL
 * unless the connection is to be dormant. */
int serve_adopt(struct serve_block_set *set, int fd, struct endpoint peer,
                const struct conversation *conversation, const uint32_t *dormant_number);

#endif
