/*
 * The cache's part in a read, before any key is sent. It answers the keys that are fresh, after
 * renewing the sessions that have lapsed. To the rest it may add keys that nobody has asked for, as
 * they cost no further round trip:
 *
 * - After a move or a long rest, the block set's other values that are in the same doubt.
 * - With NAL_CACHE_UPDATE, the values that a renewal has just reported as changed.
 *
 * All of it runs on the client's thread.
 */
#ifndef NAL_LOOKUP_CACHED_CALL_H
#define NAL_LOOKUP_CACHED_CALL_H

#include "lookup/request.h"

struct nal_cached_call {
    bool timed_out; /* a renewal has */
    size_t refresh_count;
    struct nal_refresh *refreshes;
};

/* Leaves in `waiting` what has to be read from the servers. */
struct nal_cached_call nal_cached_call_begin(struct nal_client *client,
                                             struct nal_wanted_list *waiting);
/* Once all of that has its outcome. */
void nal_cached_call_end(const struct nal_cached_call *call);

#endif
