#include "controller/policy/plan.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

int plan_add(struct policy_plan *plan, struct policy_move move, struct error *error,
             const char *format, ...)
{
    va_list arguments;

    if (plan->move_count == plan->move_room) {
        size_t room = plan->move_room ? 2 * plan->move_room : 16;
        struct policy_move *moves = reallocarray(plan->moves, room, sizeof(*moves));

        if (!moves)
            return error_errno(error, "plan %zu moves", room);
        plan->moves = moves;
        plan->move_room = room;
    }
    va_start(arguments, format);
    vsnprintf(move.reason, sizeof(move.reason), format, arguments);
    va_end(arguments);
    plan->moves[plan->move_count++] = move;
    return 0;
}

struct policy_steer *plan_add_steer(struct policy_plan *plan, const struct policy_steer *head,
                                    struct error *error)
{
    struct policy_steer *order;

    if (plan->steer_count == plan->steer_room) {
        order = reallocarray(plan->steers, 2 * plan->steer_room + 4, sizeof(*order));
        if (!order) {
            error_format_errno(error, "plan helpers");
            return NULL;
        }
        plan->steers = order;
        plan->steer_room = 2 * plan->steer_room + 4;
    }
    order = &plan->steers[plan->steer_count++];
    *order = *head;
    return order;
}

void policy_steer_apply(const struct policy_steer *order, struct policy_hosts *set)
{
    for (uint32_t h = 0; h < set->count; h++)
        if (set->hosts[h].helper == order->from)
            set->hosts[h].helper = POLICY_NO_NODE;
    for (uint32_t h = 0; h < order->host_count; h++) {
        struct policy_host *host = policy_hosts_add(set, order->hosts[h]);

        if (host)
            host->helper = order->to == order->owner ? POLICY_NO_NODE : order->to;
    }
}

void plan_watch(struct policy_plan *plan, uint32_t index)
{
    for (size_t k = 0; k < plan->watch_count; k++)
        if (plan->watch[k] == index)
            return;
    if (plan->watch_count < POLICY_WATCHED_MAX)
        plan->watch[plan->watch_count++] = index;
}

void plan_summarize(struct policy_plan *plan, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(plan->summary, sizeof(plan->summary), format, arguments);
    va_end(arguments);
}

void policy_plan_free(struct policy_plan *plan)
{
    free(plan->moves);
    free(plan->steers);
    *plan = (struct policy_plan){0};
}
