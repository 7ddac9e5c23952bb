#include "controller/policy/step.h"

#include <stdio.h>

/* These two return the gain. */
static double explain_memory(const struct layout *layout, const struct step *step, double bytes,
                             char reason[POLICY_REASON_MAX])
{
    const struct layout_node *node = &layout->nodes[step->from];

    snprintf(
        reason, POLICY_REASON_MAX,
        "%s misses %.0f keys a second that it evicted lately; this %s frees %.0f%% of its memory",
        layout->cluster->nodes[step->from].name, node->ghost_hits,
        step->back == LAYOUT_END ? "move" : "swap", 100 * bytes / node->memory);
    return bytes / node->memory;
}

static double explain_requests(const struct layout *layout, const struct step *step, bool taking,
                               double load, char reason[POLICY_REASON_MAX])
{
    uint32_t needy = taking ? step->to : step->from;
    const struct layout_node *node = &layout->nodes[needy];

    snprintf(reason, POLICY_REASON_MAX,
             "%s has %.2f times its share of the load%s; %.2f expected after this %s",
             layout->cluster->nodes[needy].name, layout_usage(node),
             node->crowded ? ", with a hot block set that needs the room" : "",
             (node->load + (taking ? load : -load)) / node->share,
             step->back == LAYOUT_END ? "move" : "swap");
    return load / layout->nodes[step->from].share;
}

/* A full node gives before it takes. When one node swaps with several that are full, only the first
 * arrival then costs evictions: each later one finds the room that the move before it left. */
int step_make_moves(struct layout *layout, const struct step *step, double gain, const char *reason,
                    struct error *error)
{
    bool back_first = layout_lacks_room(layout, step->to, step->out);
    uint32_t order[] = {back_first ? step->back : step->out, back_first ? step->out : step->back,
                        step->has_third ? step->third : LAYOUT_END};

    for (size_t i = 0; i < sizeof order / sizeof *order; i++)
        if (order[i] != LAYOUT_END &&
            layout_move(layout, order[i],
                        layout->sets[order[i]].node == step->from ? step->to : step->from, gain,
                        reason, error))
            return -1;
    return 0;
}

int step_take(struct layout *layout, const struct step *step, enum step_need need,
              struct error *error)
{
    char reason[POLICY_REASON_MAX];
    struct step_group out, back;
    double gain;

    step_sum_groups(layout, step, &out, &back);
    gain = need == STEP_SHED_MEMORY ? explain_memory(layout, step, out.bytes - back.bytes, reason)
                                    : explain_requests(layout, step, need == STEP_TAKE_REQUESTS,
                                                       out.load - back.load, reason);
    return step_make_moves(layout, step, gain, reason, error);
}
