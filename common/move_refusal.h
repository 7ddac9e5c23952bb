/* How the controller and a move's target refuse a block set that does not fit. */
#ifndef NAL_COMMON_MOVE_REFUSAL_H
#define NAL_COMMON_MOVE_REFUSAL_H

#include "common/quantity.h"

#define MOVE_FORCE_HINT "nalctl move --force moves what fits"

/* Returns -1. */
static inline int move_refuse_for_size(uint64_t bytes, const char *target, uint64_t memory,
                                       struct error *error)
{
    return error_set(error,
                     "the block set has %.1f MB, and %s has %.1f MB of memory; " MOVE_FORCE_HINT,
                     (double)bytes / MIB, target, (double)memory / MIB);
}

#endif
