#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/quantity.h"
#include "tests/faults/world.h"

#define EXIT_USAGE 2

int main(int count, char **words)
{
    uint64_t first, schedules = 1;
    struct sim_counts counts = {0};
    struct error error;

    if (count < 2 || count > 3 ||
        quantity_parse_count(words[1], 0, INT64_MAX, &first, &error) < 0 ||
        (count == 3 && quantity_parse_count(words[2], 1, INT64_MAX, &schedules, &error) < 0)) {
        fputs("Usage: faults SEED          runs one schedule, and prints what happens in it\n"
              "       faults SEED COUNT    runs that many, up to the first broken promise\n",
              stderr);
        return EXIT_USAGE;
    }
    for (uint64_t seed = first; seed < first + schedules; seed++) {
        if (world_run(seed, count == 2, &counts, &error) < 0) {
            puts(error.text);
            return EXIT_FAILURE;
        }
    }
    printf("%" PRIu64 " schedules, %" PRIu64 " steps, %" PRIu64 " faults and orders, %" PRIu64
           " moves, %" PRIu64 " resolves, %" PRIu64 " relayed outcomes, %" PRIu64
           " suspensions, %" PRIu64 " failovers, %" PRIu64 " link failures, %" PRIu64
           " promotions, %" PRIu64 " revocations, %" PRIu64 " restores, %" PRIu64
           " logged copies taken, %" PRIu64 " controller starts: every promise held\n",
           schedules, counts.steps, counts.faults, counts.moves, counts.resolves, counts.relayed,
           counts.suspensions, counts.failovers, counts.link_failures, counts.promotions,
           counts.revocations, counts.restores, counts.logged_copies, counts.takeovers);
    return EXIT_SUCCESS;
}
