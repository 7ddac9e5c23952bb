/* The demo's second part: every client host reads one key, and the controller adds helpers. */
#ifndef NAL_LAB_TRAFFIC_HOT_KEY_H
#define NAL_LAB_TRAFFIC_HOT_KEY_H

#include "netns-lab/layout/layout.h"

#define HOT_KEY_HOSTS 8 /* the client hosts that the lab must have */

/* Prints the nodes' load each second, until it is even or `seconds` have passed. An interrupt ends
 * it early, if the caller catches those. */
int hot_key_show(const struct lab *lab, uint64_t seconds, struct error *error);

#endif
