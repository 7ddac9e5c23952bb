/* The property that the targets for the client protocols check. */
#ifndef NAL_TESTS_FUZZ_REQUESTS_H
#define NAL_TESTS_FUZZ_REQUESTS_H

#include "cacheagent/engine/builtin/protocol/session.h"

/* From the session `start`, the requests get the same replies and leave the same counters whether
 * they arrive at once, with values lent, or in pieces with the session saved and loaded after each.
 */
void requests_check(struct session start, struct span requests);
/* The same for a text connection that may name a second block set. */
void requests_check_with_guests(struct span requests);

#endif
