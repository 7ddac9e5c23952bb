#include "controller/core/switch.h"

#include <assert.h>
#include <sys/param.h>

#include "controller/core/internal.h"

/* A new term forgets all acknowledgements, and any view of it has what was inherited. */
static bool has_spread(const struct cluster *cluster, uint64_t version)
{
    version = MAX(version, 1);
    FOR_EACH_NODE(node, cluster)
    if (cluster_is_member(node) &&
        (node->admission == ADMISSION_FENCING ||
         (node->admission == ADMISSION_ACTIVE && node->version_acked < version)))
        return false;
    return cluster->phase == PHASE_LEADING &&
           view_is_quorum(cluster, view_count_acks(cluster, version));
}

bool cluster_switch_has_spread(const struct cluster *cluster)
{
    return has_spread(cluster, cluster->warm_switch.version);
}

static void take_step(struct cluster *cluster, enum switch_step step)
{
    struct cluster_switch *state = &cluster->warm_switch;

    state->step = step;
    if (step == SWITCH_DONE)
        state->orphaned = state->debt_count = 0;
    view_change(cluster);
    state->version = cluster->version;
    cluster_log(cluster, false, "the switch from the previous tier takes the step %s",
                switch_step_names[step]);
}

/* A block set that nobody has may yet come back from a log, with items of an earlier SWITCH_WARM.
 */
static bool all_are_placed(const struct cluster *cluster)
{
    for (uint32_t i = 0; i < cluster->settings.block_sets; i++)
        if (cluster->sets[i].owner == CLUSTER_NONE)
            return false;
    return true;
}

int cluster_switch_check_node(const struct cluster_node *node, const struct cluster_node **model,
                              struct error *error)
{
    const char *name = node->entry.name;

    if (node->lacks_previous)
        return error_set(error,
                         "%s has no [previous] in its config; name the old tier there, and restart "
                         "its agent",
                         name);
    if (!node->previous)
        return error_set(error, "%s has not answered yet, and may still be serving", name);
    if (*model && (*model)->previous != node->previous)
        return error_set(error, "%s and %s differ in [previous]; give every node the same", name,
                         (*model)->entry.name);
    if (!*model)
        *model = node;
    return 0;
}

/* The nodes that may be serving must agree on [previous]. If none is, those that wait must. */
static int find_previous(const struct cluster *cluster, uint64_t *previous, struct error *error)
{
    const struct cluster_node *model = NULL;
    bool any_active = false;

    FOR_EACH_NODE(node, cluster)
    any_active |= node->admission == ADMISSION_ACTIVE;
    FOR_EACH_NODE(node, cluster)
    {
        bool counts = any_active ? node->admission == ADMISSION_ACTIVE
                                 : cluster_is_member(node) && node->connection == CONNECTION_READY;

        if (counts && cluster_switch_check_node(node, &model, error) < 0)
            return -1;
    }
    if (!model)
        return error_set(error, "no node is up; see nalctl status");
    *previous = model->previous;
    return 0;
}

/* In SWITCH_THROUGH the nodes keep nothing, so there an operator may correct a wrong [previous].
 * In SWITCH_WARM their deletes have gone to the servers that the present one names. */
static int check_new_previous(const struct cluster *cluster, enum switch_step step,
                              struct error *error)
{
    if (step != SWITCH_THROUGH || cluster->warm_switch.step != SWITCH_THROUGH)
        return error_set(error, "[previous] can change only in the step through; give the nodes "
                                "the one that the switch began with");
    FOR_EACH_NODE(node, cluster)
    if (cluster_is_member(node) && node->admission == ADMISSION_FENCING)
        return error_set(error,
                         "%s may still be serving with the former [previous]; try again "
                         "when nalctl status shows it as down",
                         node->entry.name);
    return 0;
}

int cluster_switch_to(struct cluster *cluster, enum switch_step step, struct error *error)
{
    enum switch_step present = cluster->warm_switch.step;
    uint64_t previous = cluster->warm_switch.previous;

    assert(step != SWITCH_WAITING && step != SWITCH_CLOSING);
    if (step != SWITCH_DONE && present < SWITCH_CLOSING &&
        find_previous(cluster, &previous, error) < 0)
        return -1;

    bool differs = present != SWITCH_WAITING && previous != cluster->warm_switch.previous;

    if (differs && check_new_previous(cluster, step, error) < 0)
        return -1;
    if (!differs && (step == present || (step == SWITCH_DONE && present == SWITCH_CLOSING))) {
        cluster->revision++; /* an order is answered when the state is next saved */
        return 0;
    }
    if (present >= SWITCH_CLOSING)
        return error_set(error, "the switch is done, and the old tier has missed the writes since; "
                                "there is no way back");
    if (step > present && step != SWITCH_THROUGH &&
        (!cluster_switch_has_spread(cluster) || !all_are_placed(cluster)))
        return error_set(error,
                         "the step %s has not reached every node and block set yet; try again when "
                         "nalctl status shows that it has",
                         switch_step_names[present]);
    cluster->warm_switch.previous = previous;
    take_step(cluster, step == SWITCH_DONE ? SWITCH_CLOSING : step);
    return 0;
}

/* Returns debt_count if there is none. */
static uint32_t find_debt(const struct cluster_switch *state, uint64_t incarnation)
{
    uint32_t i = 0;

    while (i < state->debt_count && state->debts[i].incarnation != incarnation)
        i++;
    return i;
}

/* False if there is no room for it. */
static bool note_debt(struct cluster *cluster, const struct cluster_switch_report *report)
{
    struct cluster_switch *state = &cluster->warm_switch;
    uint32_t at = find_debt(state, report->incarnation);

    if (at == state->debt_count && (!report->owed || at == SWITCH_DEBTS_MAX))
        return !report->owed;
    if (at == state->debt_count)
        state->debts[state->debt_count++] = (struct cluster_debt){report->incarnation, 0, 0, 0};

    struct cluster_debt *debt = &state->debts[at];

    if (report->owed != debt->servers)
        view_change(cluster);
    if (report->owed & ~debt->servers)
        debt->version = cluster->version;
    debt->servers = report->owed;
    debt->serial = report->serial;
    if (!debt->servers)
        *debt = state->debts[--state->debt_count];
    return true;
}

/* The heir's flush may have come before a debt that was orphaned after it was asked. */
void cluster_on_switch_report(struct cluster *cluster, uint32_t position,
                              const struct cluster_switch_report *report)
{
    struct cluster_switch *state = &cluster->warm_switch;
    struct cluster_node *node = &cluster->nodes[position];

    node->help.able = report->helps;
    if (cluster->phase != PHASE_LEADING || state->step == SWITCH_DONE)
        return;
    /* This controller has lost its state, and the old tier has missed that node's writes. */
    if (report->step == SWITCH_DONE && state->step < SWITCH_CLOSING)
        take_step(cluster, SWITCH_CLOSING);
    if (!report->incarnation || report->incarnation != node->entry.incarnation)
        return;
    if (note_debt(cluster, report) && state->orphaned && report->inherited == state->orphanings) {
        state->orphaned = 0;
        view_change(cluster);
    }
}

uint64_t cluster_switch_recorded(const struct cluster *cluster, uint32_t position)
{
    const struct cluster_switch *state = &cluster->warm_switch;
    uint32_t at = find_debt(state, cluster->nodes[position].entry.incarnation);

    return at < state->debt_count && has_spread(cluster, state->debts[at].version)
               ? state->debts[at].serial
               : 0;
}

uint64_t cluster_switch_in_doubt(const struct cluster *cluster)
{
    const struct cluster_switch *state = &cluster->warm_switch;
    uint64_t servers = state->orphaned;

    for (uint32_t i = 0; i < state->debt_count; i++)
        servers |= state->debts[i].servers;
    return servers;
}

void switch_take_view(struct cluster *cluster, const struct cluster_view *view)
{
    cluster->warm_switch = view->warm_switch ? *view->warm_switch : (struct cluster_switch){0};
    cluster->warm_switch.orphanings = 1;
}

void switch_distrust_step(struct cluster *cluster)
{
    struct cluster_switch *state = &cluster->warm_switch;

    if (state->step != SWITCH_THROUGH && state->step != SWITCH_WARM)
        return;
    cluster_event(cluster, EVENT_LOSS, NULL, true,
                  "too few agents confirm that the switch is in the step %s: every read misses "
                  "until nalctl switch orders one",
                  switch_step_names[state->step]);
    state->step = SWITCH_WAITING;
}

bool cluster_switch_bars(const struct cluster *cluster, const struct cluster_node *node)
{
    const struct cluster_switch *state = &cluster->warm_switch;
    bool differs = node->previous && state->previous && node->previous != state->previous;

    return (node->lacks_previous || differs) && state->step != SWITCH_WAITING &&
           state->step != SWITCH_DONE;
}

static bool may_be_serving(const struct cluster *cluster, uint64_t incarnation)
{
    FOR_EACH_NODE(node, cluster)
    if (cluster_is_member(node) &&
        (node->entry.incarnation == incarnation || node->admission == ADMISSION_FENCING))
        return true;
    return false;
}

/* A node that is being fenced still counts on its record, so its debt waits for the fence's end. */
void switch_advance(struct cluster *cluster)
{
    struct cluster_switch *state = &cluster->warm_switch;

    for (uint32_t i = state->debt_count; i-- > 0;) {
        if (may_be_serving(cluster, state->debts[i].incarnation))
            continue;
        cluster_event(
            cluster, EVENT_LOSS, NULL, true,
            "a node has gone with deletes that the previous tier had not confirmed: those "
            "servers will be flushed");
        state->orphaned |= state->debts[i].servers;
        state->orphanings++;
        state->debts[i] = state->debts[--state->debt_count];
        view_change(cluster);
    }
    if (state->step == SWITCH_CLOSING && cluster_switch_has_spread(cluster))
        take_step(cluster, SWITCH_DONE);
}
