#include "controller/state/switch_json.h"

#include <stdlib.h>

/* A view that lacked a debt would have an old value read, so it is whole or not at all. */
json_t *switch_json_add(json_t *view, const struct cluster_switch *state)
{
    if (!cluster_switch_has_begun(state))
        return view;

    json_t *debts = json_array();
    int result = 0;

    for (const struct cluster_debt *each = state->debts; each < state->debts + state->debt_count;
         each++)
        result |= json_array_append_new(
            debts, json_pack("[I, I]", (json_int_t)each->incarnation, (json_int_t)each->servers));
    result |= json_object_set_new(view, "switch",
                                  json_pack("{s:s, s:I, s:I, s:o}", "step",
                                            switch_step_names[state->step], "previous",
                                            (json_int_t)state->previous, "orphaned",
                                            (json_int_t)state->orphaned, "debts", debts));
    if (result == 0)
        return view;
    json_decref(view);
    return NULL;
}

int switch_json_read(const json_t *object, struct cluster_view *view, struct error *error)
{
    json_t *field = json_object_get(object, "switch"), *debts;
    const char *step;
    json_int_t previous, first, second;

    if (!field)
        return 0;

    struct cluster_switch *state = view->warm_switch = calloc(1, sizeof *state);

    if (!state)
        return error_set(error, "out of memory");
    if (json_unpack(field, "{s:s, s:I, s:I, s:o}", "step", &step, "previous", &previous, "orphaned",
                    &first, "debts", &debts) < 0 ||
        !switch_step_read(step, &state->step) || !json_is_array(debts) ||
        json_array_size(debts) > SWITCH_DEBTS_MAX)
        return error_set(error,
                         "switch needs a known step, previous, orphaned, and at most %d debts",
                         SWITCH_DEBTS_MAX);
    state->previous = (uint64_t)previous;
    state->orphaned = (uint64_t)first;
    for (size_t i = 0; i < json_array_size(debts); i++) {
        if (json_unpack(json_array_get(debts, i), "[I, I]", &first, &second) < 0)
            return error_set(error, "a debt of the switch is an incarnation and its servers");
        state->debts[state->debt_count++] =
            (struct cluster_debt){.incarnation = (uint64_t)first, .servers = (uint64_t)second};
    }
    return 0;
}
