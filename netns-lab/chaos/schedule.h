/* The faults of a chaos run. They follow from the seed and the lab's hosts alone. */
#ifndef NAL_LAB_CHAOS_SCHEDULE_H
#define NAL_LAB_CHAOS_SCHEDULE_H

#include "netns-lab/lab/lab.h"
#include "netns-lab/workload/random.h"

#define SCHEDULE_LANES 2 /* faults at once, each on another host */

struct schedule_event {
    int64_t at_ms; /* from the run's start */
    enum lab_fault fault;
    const struct lab_host *host; /* NULL: the lane is idle, and its next event is a fault */
};

struct schedule {
    const struct lab *lab;
    struct random random;
    bool is_sparse;
    struct schedule_event lanes[SCHEDULE_LANES];
};

/* Sparse faults leave time for helpers to come back, so that the next one finds them at work. */
void schedule_init(struct schedule *schedule, const struct lab *lab, uint64_t seed, bool is_sparse);
/* Takes the next event, if it is due by `now_ms`. */
bool schedule_next(struct schedule *schedule, int64_t now_ms, struct schedule_event *event);
/* The event that will undo the host's fault, or NULL if it has none. */
struct schedule_event *schedule_repair_of(struct schedule *schedule, const struct lab_host *host);
/* Takes the next event that undoes a fault, whenever it is due. */
bool schedule_next_repair(struct schedule *schedule, struct schedule_event *event);

#endif
