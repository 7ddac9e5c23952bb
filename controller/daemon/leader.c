/* While this controller leads, this file runs the core and carries out its actions. */
#include <openssl/rand.h>

#include "common/clock.h"
#include "common/log.h"
#include "controller/daemon/agent_link.h"
#include "controller/state/record_json.h"

#define STRANDED_MS 10000

/* Ends the event loop with the error that the caller has put in controller->fatal. */
static void give_up(struct controller *controller)
{
    controller->failed = true;
    event_base_loopbreak(controller->base);
}

static void save(struct controller *controller)
{
    char *text = record_encode(controller->cluster, &controller->config.cluster.pool,
                               event_list_save(&controller->events.list), controller->fatal);

    controller->events.unsaved = false;
    if (text)
        controller->storage->save(controller->storage, text);
    else
        give_up(controller);
}

/* The core does not know which controller it runs in, and a list of events spans several. */
static void note(struct controller *controller, const struct cluster_action *action)
{
    struct error said;

    log_write(action->warning ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, "%s", action->text);
    error_format(&said, "%s", action->text);
    if (action->event == EVENT_LEADER)
        error_prefix(&said, "controller %s", endpoint_text(controller->config.listen).text);
    events_add(controller, action->event, action->subject, action->warning, said.text);
}

static void act(const struct cluster_action *action, void *data)
{
    struct controller *controller = data;

    switch (action->kind) {
    case ACTION_SAVE:
        save(controller);
        break;
    case ACTION_LOG:
        note(controller, action);
        break;
    case ACTION_MOVE_ENDED:
        pending_replies_end_move(&controller->pending_replies,
                                 journal_end_move(controller, action));
        break;
    default:
        if (action->kind == ACTION_MOVE)
            journal_start_move(controller, action->move);
        if (action->kind == ACTION_ASSIGN)
            events_note_assign(controller, action);
        if (link_act(controller, action, controller->fatal) < 0)
            give_up(controller);
    }
}

void leader_stop(struct controller *controller)
{
    pending_replies_refuse_all(&controller->pending_replies,
                               "the controller stopped leading; nalctl status shows the outcome");
    for (size_t i = 0; i < COUNT_OF(controller->links) && controller->cluster; i++) {
        link_free(controller->links[i]);
        controller->links[i] = NULL;
    }
    cluster_free(controller->cluster);
    controller->cluster = NULL;
}

static void step_down(struct controller *controller)
{
    leader_stop(controller);
    if (controller->storage->resign) {
        controller->storage->resign(controller->storage);
        return;
    }
    error_format(controller->fatal, "another controller has taken over the agents; run one "
                                    "controller, or give them all an [etcd] section");
    give_up(controller);
}

/* A leader that reaches etcd but not the agents keeps a better placed controller from leading. */
static bool is_cut_off_from_agents(struct controller *controller)
{
    const struct cluster *cluster = controller->cluster;
    uint32_t connected = 0;

    for (uint32_t i = 0; i < cluster->node_count; i++)
        connected += cluster_is_member(&cluster->nodes[i]) &&
                     cluster->nodes[i].connection >= CONNECTION_PROBED;
    if (2 * connected >= cluster->members)
        controller->in_touch_at = cluster->now;
    if (!controller->storage->resign || cluster->now < controller->in_touch_at + STRANDED_MS)
        return false;
    log_warning("most agents have been out of reach for %d s: letting another controller try",
                STRANDED_MS / 1000);
    return true;
}

void leader_on_step(evutil_socket_t fd, short what, void *data)
{
    struct controller *controller = data;
    int64_t now = clock_now_ms(), next;
    struct timeval wait;

    (void)fd, (void)what;
    if (!controller->cluster)
        return;
    cluster_on_mandate(controller->cluster, controller->storage->mandate_until);
    next = cluster_step(controller->cluster, now);
    journal_watch_plan(controller);
    events_follow_step(controller);
    if (controller->cluster->phase == PHASE_DEPOSED || is_cut_off_from_agents(controller)) {
        step_down(controller);
    } else if (next != CLUSTER_NEVER) {
        wait = clock_timeval(next - now);
        evtimer_add(controller->step, &wait);
    }
}

static int lead(struct controller *controller, const struct cluster_record *record,
                struct error *error)
{
    const struct controller_config *config = &controller->config;
    struct cluster_start start = {.settings = &config->settings,
                                  .nodes = config->nodes,
                                  .node_count = config->node_count,
                                  .record = record,
                                  .act = act,
                                  .data = controller};

    if (RAND_bytes((unsigned char *)&start.random, sizeof start.random) != 1)
        return error_set(error, "the system gave no random bytes");
    controller->cluster = cluster_new(&start, clock_now_ms(), error);
    if (!controller->cluster)
        return -1;
    controller->in_touch_at = clock_now_ms();
    log_info("asking the agents what they hold%s", record ? "" : "; there is no saved state");
    controller_wake(controller);
    return 0;
}

static void on_elected(const struct span *saved, void *data)
{
    struct controller *controller = data;
    struct cluster_record record = {0};
    struct error *error = controller->fatal, cause;

    events_begin_term(&controller->events, saved);
    if (saved && record_decode(*saved, &controller->config.cluster.pool, &record, &cause) < 0) {
        error_format(error, "%s: %s; once it is deleted, the state is rebuilt from the agents",
                     controller->storage->place, cause.text);
        give_up(controller);
    } else if (lead(controller, saved ? &record : NULL, error) < 0) {
        give_up(controller);
    }
    cluster_record_free(&record);
}

static void on_deposed(void *data)
{
    log_warning("no longer leading");
    leader_stop(data);
}

static void on_saved(const char *failure, void *data)
{
    struct controller *controller = data;

    if (failure && !controller->save_failed) {
        struct error said;

        error_format(&said, "no node can join or be failed over until the state is saved: %s",
                     failure);
        log_error("%s", said.text);
        events_add(controller, EVENT_STORAGE, NULL, true, said.text);
    }
    if (!failure && controller->save_failed)
        events_note(controller, EVENT_STORAGE, NULL, false, "the state is saved again");
    controller->save_failed = failure != NULL;
    if (!controller->cluster)
        return;
    if (!failure)
        cluster_on_saved(controller->cluster);
    if (!failure && controller->storage->space.deferred)
        failure = "saves are rationed until etcd is compacted; see nalctl doctor";
    pending_replies_end_save(&controller->pending_replies, controller->cluster->saved_revision,
                             failure);
    controller_wake(controller);
}

const struct storage_handlers leader_handlers = {on_elected, on_deposed, on_saved};
