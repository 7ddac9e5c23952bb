/* A client that writes, reads and checks the history's keys of one kind. Each is a process. */
#ifndef NAL_LAB_CHAOS_CHECKER_H
#define NAL_LAB_CHAOS_CHECKER_H

#include "netns-lab/chaos/write_history.h"
#include "netns-lab/layout/layout.h"

#define CHECKER_WRITE_RATE 300 /* no checker averages more writes a second */

/* A small or a large key has one writer. Every hot checker writes every hot key. Each group of
 * those is at one address, and the groups take turns to draw the requests. */
enum checker_kind {
    CHECKER_SMALL,
    CHECKER_LARGE,
    CHECKER_HOT,
};

struct checker {
    const struct lab *lab;
    const struct lab_host *host;
    struct write_history *history;
    uint64_t seed;
    unsigned position, count; /* among the checkers of its kind */
    enum checker_kind kind;
    int64_t start_ms;
    /* Shared. Each address that it now uses has answered it since then. */
    _Atomic int64_t *answered_ms;
};

/* Whether a group of hot keys is at that block set. */
bool checker_heats(const struct lab *lab, uint32_t block_set);
/* A lab_task_fn that runs until it is killed. It prints the first stale reads. */
int checker_run(void *checker, struct error *error);

#endif
