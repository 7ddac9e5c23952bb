#include "netns-lab/chaos/mover.h"

#include "common/clock.h"
#include "common/endpoint.h"
#include "netns-lab/chaos/checker.h"
#include "netns-lab/lab/lab.h"
#include "netns-lab/workload/random.h"

#define PAUSE_MAX_US 200000
#define HOT_MOVES_ONE_IN 16

/* NULL if the controller does not answer, or the node drawn has the block set already. */
static const struct lab_host *draw_target(const struct lab *lab, struct random *random,
                                          uint32_t block_set)
{
    const struct lab_host *node =
        lab_host_of(lab, LAB_NODE, 1 + random_below(random, lab_count(lab, LAB_NODE)));
    struct error ignored;
    json_t *status = lab_status(lab, &ignored);
    const char *owner = json_string_value(
        json_object_get(json_array_get(json_object_get(status, "block_sets"), block_set), "node"));

    if (!owner || !strcmp(owner, node->name))
        node = NULL;
    json_decref(status);
    return node;
}

int mover_run(void *data, struct error *error)
{
    struct mover *mover = data;
    const struct lab *lab = mover->lab;
    struct random random = random_seeded(mover->seed);

    for (;;) {
        uint32_t block_set = random_below(&random, lab->pool.count);
        bool spared = mover->spares_hot && checker_heats(lab, block_set) &&
                      random_below(&random, HOT_MOVES_ONE_IN);
        const struct lab_host *target = spared ? NULL : draw_target(lab, &random, block_set);
        struct endpoint_text address = address_text(nal_pool_address(&lab->pool, block_set));

        if (target) {
            const char *const argv[] = {"nalctl", "move", address.text, target->name, NULL};

            if (lab_command(lab, &lab->hosts[0], argv, NULL, error) == 0)
                mover->counts->done++;
            else
                mover->counts->failed++;
        }
        clock_sleep_us((int64_t)random_below(&random, PAUSE_MAX_US));
    }
}
