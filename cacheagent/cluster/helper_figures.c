/* The agent's metrics of helpers. exporter.c has their names. */
#include "cacheagent/cluster/helpers.h"

static void count_helped(const struct node *node, uint64_t *helpers, uint64_t *clients)
{
    for (size_t i = 0; i < node->owner.count; i++) {
        const struct node_block_set *set = node->owner.sets[i]->data;

        if (!set || !set->helped)
            continue;
        *clients += owner_end_table(set->helped)->count;
        for (int number = 0; number < HELPERS_MAX; number++)
            *helpers += owner_end_helper(set->helped, number) != NULL;
    }
}

void helpers_add_figures(const struct node *node, json_t *figures)
{
    const struct helpers *helpers = node->helpers;
    uint64_t sums[LINK_FIGURE_COUNT], helper_count = 0, clients = 0;

    memcpy(sums, helpers->ended, sizeof sums);
    for (size_t i = 0; i < helpers->helping_count; i++) {
        uint64_t each[LINK_FIGURE_COUNT];

        node->engine->ops->helpers->report(helpers->helping[i].end->requests, each);
        for (size_t k = 0; k < LINK_FIGURE_COUNT; k++)
            sums[k] += each[k];
    }
    count_helped(node, &helper_count, &clients);

    const struct {
        const char *field;
        uint64_t count;
    } rows[] = {
        {"can_help", helpers_check(node, &(struct error){""}) == 0},
        {"helpers", helper_count},
        {"steered", clients},
        {"helpers_lost", helpers->totals.helpers_lost},
        {"host_moves", helpers->totals.host_moves},
        {"host_moves_failed", helpers->totals.host_moves_failed},
        {"helping", helpers->helping_count},
        {"helper_keys", sums[LINK_KEYS]},
        {"answered", sums[LINK_ANSWERED]},
        {"passed", sums[LINK_PASSED]},
        {"helper_values", sums[LINK_VALUES]},
        {"invalidations", sums[LINK_INVALIDATIONS]},
        {"helper_lapses", sums[LINK_LAPSES]},
    };

    for (size_t i = 0; i < COUNT_OF(rows); i++)
        json_object_set_new(figures, rows[i].field, json_integer((json_int_t)rows[i].count));
}
