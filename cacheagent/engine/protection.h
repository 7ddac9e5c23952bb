/* How a node's protected items stand, as an engine reports it. */
#ifndef NAL_ENGINE_PROTECTION_H
#define NAL_ENGINE_PROTECTION_H

#include <stdint.h>

struct protection_figures {
    uint64_t bytes;     /* of the protected items */
    uint64_t limit;     /* their share of the memory, in bytes */
    uint64_t evictions; /* of protected items, because they were beyond that share */
};

#endif
