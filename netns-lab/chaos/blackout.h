/* The fault that kills every daemon of the lab at once, and starts them again. */
#ifndef NAL_LAB_CHAOS_BLACKOUT_H
#define NAL_LAB_CHAOS_BLACKOUT_H

#include "netns-lab/chaos/incidents.h"
#include "netns-lab/chaos/schedule.h"

/* The daemons start in an order that `random` draws. One that the schedule has killed or frozen
 * stays down until its repair, and a broken link stays broken. */
int blackout_run(struct schedule *schedule, struct incidents *incidents, struct random *random,
                 struct error *error);

#endif
