/* How a store gets memory back: by dropping what expired, by compacting, and by evicting. */
#ifndef NAL_ENGINE_BUILTIN_STORE_EVICT_H
#define NAL_ENGINE_BUILTIN_STORE_EVICT_H

#include "cacheagent/engine/builtin/store/entry.h"

/* Before appending a record. It may remove or relocate any of the store's records. */
void evict_make_room(struct store *store, enum queue queue, size_t size);
/* Slices of background work. Each is true if it should be called again soon. */
bool evict_slice(struct store *store);
bool expire_slice(struct store *store);
bool protect_slice(struct store *store);

/* Starts to copy each live record of the segment to the back of the queue that it belongs in. No
 * other segment may be draining. */
void evict_start_compacting(struct store *store, struct segment *segment);
/* Goes on with the segment that is draining. Returns the work done. */
size_t evict_drain_some(struct store *store);

#endif
