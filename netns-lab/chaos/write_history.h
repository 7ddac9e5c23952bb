/*
 * The history of the clients' writes, and the check that each key is linearizable. The checkers are
 * separate processes, so it is in shared memory. Counters are atomic, and each key has a lock.
 *
 * Any client may write any key, and each write has a version of its own, which is also its value.
 * A version is *known* to have taken effect once its write is acknowledged or a read has returned
 * it. A write that is not known may take effect at any time, however late.
 *
 * A read may always miss. If it returns W, it is stale when some request R has shown that W was
 * replaced: W was known before R began, R wrote or returned another version, and R ended before the
 * read began. So for each key it is enough to keep the finished request that began last, and the
 * last one of another version. A key's clock counts its known versions.
 */
#ifndef NAL_LAB_CHAOS_WRITE_HISTORY_H
#define NAL_LAB_CHAOS_WRITE_HISTORY_H

#include <stdatomic.h>
#include <stdint.h>

#include "common/error.h"
#include "common/span.h"

/* The small keys come first, then the large ones, then the hot ones in groups. A longer value is a
 * small one followed by bytes that depend on it. The last key of each group has such values. */
#define HISTORY_SMALL_KEYS 256
#define HISTORY_LARGE_KEYS 12
#define HISTORY_HOT_GROUPS 3
#define HISTORY_GROUP_KEYS 4
#define HISTORY_FIRST_HOT (HISTORY_SMALL_KEYS + HISTORY_LARGE_KEYS)
#define HISTORY_KEYS (HISTORY_FIRST_HOT + HISTORY_HOT_GROUPS * HISTORY_GROUP_KEYS)
#define HISTORY_LARGE_MAX 1000000 /* bytes */

struct write_history_witness {
    uint64_t version;
    uint32_t began;
};

struct write_history_register {
    atomic_flag locked;
    uint32_t clock;
    struct write_history_witness latest[2];
};

struct write_history {
    uint64_t run; /* in each key's name, so that an earlier run's values are not met */
    uint64_t versions_max;
    _Atomic uint64_t versions;
    _Atomic uint64_t hits, large_hits, hot_hits, misses, writes, errors, stale;
    struct write_history_register keys[HISTORY_KEYS];
    uint32_t known_at[]; /* for each version, by its key's clock; 0 until it is known */
};

struct write_history_text {
    char text[48];
};

/* What was known of a key just before a request was sent. */
struct write_history_request {
    unsigned key;
    uint32_t began;
    struct write_history_witness latest[2];
};

struct write_history *write_history_new(uint64_t run, uint64_t versions_max, struct error *error);
void write_history_free(struct write_history *history);

struct write_history_text write_history_key(const struct write_history *history, unsigned key);
/* All of a small value, or the start of a longer one. */
struct write_history_text write_history_value(unsigned key, uint64_t version);
/* The whole value, until the process next calls this or write_history_check. */
struct span write_history_whole_value(unsigned key, uint64_t version);
/* The next write's version, or 0 if there are none left. */
uint64_t write_history_new_version(struct write_history *history);

struct write_history_request write_history_begin(struct write_history *history, unsigned key);
/* Ends a set or a delete. One that got no answer is never ended. */
void write_history_acknowledge(struct write_history *history, struct write_history_request write,
                               uint64_t version);
/* Ends a read that was a hit, and fails if the value is stale or was never written to that key. */
int write_history_check(struct write_history *history, struct write_history_request read,
                        struct span value, struct error *error);

#endif
