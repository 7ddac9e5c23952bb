/* The steps by which a cluster takes over from an old tier, and sets of that tier's servers. */
#ifndef NAL_COMMON_SWITCH_STEP_H
#define NAL_COMMON_SWITCH_STEP_H

#include <stdbool.h>
#include <stdint.h>

enum switch_step {
    /* Nothing says that the old tier is current: no step was ordered, or the record of the last one
     * may be lost. The cluster then waits for an order. */
    SWITCH_WAITING,
    SWITCH_THROUGH,
    SWITCH_WARM,
    /* The controller's way to SWITCH_DONE. Nothing is fetched any more, but writes still delete in
     * the old tier, because their block set may move to a node that is still in SWITCH_WARM. */
    SWITCH_CLOSING,
    SWITCH_DONE,
};

/* Ends with NULL. */
extern const char *const switch_step_names[];

/* False if `name` is NULL or names no step. */
bool switch_step_read(const char *name, enum switch_step *step);
/* The same for the steps that an operator may order. */
bool switch_step_read_order(const char *name, enum switch_step *step);

/* A set of old servers is 64 bits. In a larger tier, servers share a bit and so each other's
 * doubts, which only costs misses. */
#define SWITCH_SERVER_BITS 64

static inline uint64_t switch_server_bit(uint32_t server)
{
    return (uint64_t)1 << server % SWITCH_SERVER_BITS;
}

#endif
