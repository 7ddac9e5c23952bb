/*
 * One worker's counts of connections and bytes, and its sample of service times. Whoever holds the
 * worker's lock writes, and the control thread reads without it. Private to this folder.
 *
 * A service time begins with the turn in which a connection is read, and so includes the wait
 * behind the other connections of that turn. It ends when the replies have gone to the socket,
 * however long they were held or passed on. Only its end needs a reading of the clock.
 */
#ifndef NAL_ENGINE_BUILTIN_SERVE_SERVICE_METER_H
#define NAL_ENGINE_BUILTIN_SERVE_SERVICE_METER_H

#include <stdatomic.h>

#include "cacheagent/engine/service.h"

/* On average, one read in so many is timed. */
#define SERVICE_SAMPLE_EVERY 32

/* All zero is a new one. */
struct service_meter {
    int countdown; /* the reads that are left before the next sample */
    uint32_t random;
    int64_t clock_us, turn_us; /* the worker's last reading of the clock, and its turn's first */
    _Atomic uint64_t accepted, refused, received, sent;
    _Atomic uint64_t buckets[SERVICE_BOUNDS + 1];
    _Atomic uint64_t total_us;
};

/* There is one writer at a time, so this needs no locked instruction. */
static inline void service_meter_add(_Atomic uint64_t *counter, uint64_t count)
{
    atomic_store_explicit(counter, atomic_load_explicit(counter, memory_order_relaxed) + count,
                          memory_order_relaxed);
}

/* Call it for each read that brought something. True if that is to be timed. */
static inline bool service_meter_picks(struct service_meter *meter)
{
    if (--meter->countdown >= 0)
        return false;
    /* A fixed stride could fall in step with the connections, and always pick the same one. */
    meter->random = meter->random * 1664525 + 1013904223;
    meter->countdown = (int)((meter->random >> 16) % (2 * SERVICE_SAMPLE_EVERY - 1));
    return true;
}

void service_meter_observe(struct service_meter *meter, int64_t began_us);
/* Adds the meter's counts to the figures. */
void service_meter_read(const struct service_meter *meter, struct service_figures *figures);

#endif
