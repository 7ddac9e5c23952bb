#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/quantity.h"
#include "tests/faults/helpers/tier.h"

#define EXIT_USAGE 2

int main(int count, char **words)
{
    uint64_t seed, left = 1;
    struct tier_counts counts = {0};
    struct error error;

    if (count < 2 || count > 3 || quantity_parse_count(words[1], 0, INT64_MAX, &seed, &error) < 0 ||
        (count == 3 && quantity_parse_count(words[2], 1, INT64_MAX, &left, &error) < 0)) {
        fputs("Usage: faults-helpers SEED [COUNT], as for faults\n", stderr);
        return EXIT_USAGE;
    }
    while (left && tier_run(seed++, count == 2, &counts, &error) == 0)
        left--;
    if (left) {
        puts(error.text);
        return EXIT_FAILURE;
    }
    printf("%" PRIu64 " answered at once, %" PRIu64 " settled first, %" PRIu64
           " vouched for, %" PRIu64 " pushed values, %" PRIu64 " declined keys, %" PRIu64
           " lapsed leases, %" PRIu64 " moves, %" PRIu64 " failovers: every promise held\n",
           counts.answered, counts.settled, counts.vouched, counts.pushed, counts.declined,
           counts.lapsed, counts.moves, counts.failovers);
    return EXIT_SUCCESS;
}
