#include "controller/daemon/journal.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/plain_text.h"
#include "controller/daemon/helper_status.h"
#include "controller/daemon/hotkeys.h"

#define HOT_REPEAT_MS 300000
#define HOT_OTHER_MS 10000
#define HOT_KEYS_LOGGED 3

const char *const journal_causes[] = {
    [CAUSE_OPERATOR] = "operator",
    [CAUSE_POLICY] = "policy",
    [CAUSE_DRAIN] = "drain",
    [CAUSE_REFILL] = "refill",
};

static const char *name_of(const struct controller *controller, uint32_t node)
{
    return node == CLUSTER_NONE ? "" : controller->cluster->nodes[node].entry.name;
}

void journal_start_move(const struct controller *controller, const struct cluster_move *move)
{
    log_info("moving %s from %s to %s: %s", controller_address(controller, move->index).text,
             name_of(controller, move->from), name_of(controller, move->to), move->reason);
}

static void log_move(struct controller *controller, const struct journal_move *move)
{
    const struct cluster_move_stats *stats = &move->stats;

    if (*move->failure)
        events_note(controller, EVENT_MOVE_FAILED, move->to, true, "move %s to %s: %s",
                    move->address.text, move->to, move->failure);
    else if (strcmp(move->from, move->to) != 0)
        log_info("moved %s from %s to %s in %" PRId64 " ms: %" PRIu64 " item%s, %" PRIu64
                 " bytes, %" PRIu64 " connection%s, %" PRIu64 " reset, cut %.1f ms",
                 move->address.text, move->from, move->to, move->duration_ms, COUNTED(stats->items),
                 stats->bytes, COUNTED(stats->connections), stats->resets,
                 (double)stats->cut_us / 1000);
}

const struct journal_move *journal_end_move(struct controller *controller,
                                            const struct cluster_action *ended)
{
    struct journal *journal = &controller->journal;
    struct journal_move *entry = &journal->moves[journal->move_count++ % JOURNAL_MOVES];
    const struct cluster_move *move = ended->move;

    *entry = (struct journal_move){
        .id = move->id,
        .unix_ms = clock_unix_ms(),
        .duration_ms = move->new_epoch ? controller->cluster->now - move->started_at : 0,
        .address = controller_address(controller, move->index),
        .cause = move->cause,
        .stats = ended->stats ? *ended->stats : (struct cluster_move_stats){0},
    };
    plain_text_copy(entry->from, sizeof entry->from, name_of(controller, move->from));
    plain_text_copy(entry->to, sizeof entry->to, name_of(controller, move->to));
    plain_text_copy(entry->reason, sizeof entry->reason, move->reason);
    if (ended->text)
        plain_text_copy(entry->failure, sizeof entry->failure,
                        *ended->text ? ended->text : "failed");
    journal->bytes_moved += entry->stats.bytes;
    journal->resets += entry->stats.resets;
    log_move(controller, entry);
    return entry;
}

static bool is_recent(const struct journal_conflict *conflict)
{
    return conflict->unix_ms > clock_unix_ms() - JOURNAL_CONFLICT_MS;
}

void journal_note_conflict(struct controller *controller, uint32_t index, const char *mac)
{
    struct journal_conflict *conflicts = controller->journal.conflicts, *slot = conflicts;

    for (struct journal_conflict *each = conflicts; each < conflicts + JOURNAL_CONFLICTS; each++) {
        if (is_recent(each) && each->index == index && strcmp(each->mac, mac) == 0) {
            each->unix_ms = clock_unix_ms();
            return;
        }
        if (each->unix_ms < slot->unix_ms)
            slot = each;
    }
    *slot = (struct journal_conflict){.index = index, .unix_ms = clock_unix_ms()};
    plain_text_copy(slot->mac, sizeof slot->mac, mac);
    events_note(controller, EVENT_CONFLICT, NULL, true,
                "a foreign host, %s, claims the pool's address %s: take the address off that host",
                slot->mac, controller_address(controller, index).text);
}

static void log_hot_keys(json_t *result, void *data)
{
    json_t *keys = json_object_get(result, "keys");
    const char *key, *address;
    double rate;

    (void)data;
    for (size_t i = 0; i < json_array_size(keys); i++)
        if (json_unpack(json_array_get(keys, i), "{s:s, s:s, s:F}", "key", &key, "address",
                        &address, "requests_per_s", &rate) == 0)
            log_warning("hot key at %s, %.0f requests a second: %s", address, rate, key);
}

void journal_watch_plan(struct controller *controller)
{
    const struct policy_plan *plan = &controller->cluster->monitor.plan;
    struct journal *journal = &controller->journal;
    int64_t now = controller->cluster->now, due = journal->hot_again_at;

    if (!plan->hot_count || plan->hot[0].obstacle == OBSTACLE_NONE)
        return;
    if (plan->hot[0].index != journal->hottest)
        due -= HOT_REPEAT_MS - HOT_OTHER_MS;
    if (now < due)
        return;
    journal->hottest = plan->hot[0].index;
    journal->hot_again_at = now + HOT_REPEAT_MS;
    log_warning("%s is too hot for any node: %.0f requests a second, %.1f times the largest "
                "node's share; %s",
                controller_address(controller, journal->hottest).text, plan->hot[0].requests_per_s,
                plan->hot[0].over_share, helper_status_explain(controller, &plan->hot[0]).text);
    hotkeys_gather(controller, journal->hottest, HOT_KEYS_LOGGED, log_hot_keys, NULL);
}

json_t *journal_encode_move(const struct journal_move *move)
{
    const struct cluster_move_stats *stats = &move->stats;

    return json_pack("{s:I, s:s, s:s, s:s, s:s, s:s, s:s?, s:I, s:I, s:I, s:I, s:I, s:I, s:I, s:I}",
                     "unix_ms", (json_int_t)move->unix_ms, "address", move->address.text, "from",
                     move->from, "to", move->to, "cause", journal_causes[move->cause], "reason",
                     move->reason, "failure", *move->failure ? move->failure : NULL, "duration_ms",
                     (json_int_t)move->duration_ms, "items", (json_int_t)stats->items, "evicted",
                     (json_int_t)stats->evicted, "bytes", (json_int_t)stats->bytes, "connections",
                     (json_int_t)stats->connections, "resets", (json_int_t)stats->resets, "copy_us",
                     (json_int_t)stats->copy_us, "cut_us", (json_int_t)stats->cut_us);
}

json_t *journal_encode_moves(const struct journal *journal)
{
    json_t *moves = json_array();

    for (uint64_t age = 1; age <= JOURNAL_MOVES && age <= journal->move_count; age++)
        json_array_append_new(
            moves,
            journal_encode_move(&journal->moves[(journal->move_count - age) % JOURNAL_MOVES]));
    return moves;
}

json_t *journal_encode_conflicts(const struct controller *controller)
{
    json_t *conflicts = json_array();

    for (size_t i = 0; i < JOURNAL_CONFLICTS; i++) {
        const struct journal_conflict *conflict = &controller->journal.conflicts[i];

        if (is_recent(conflict))
            json_array_append_new(
                conflicts, json_pack("{s:s, s:s, s:I}", "address",
                                     controller_address(controller, conflict->index).text, "mac",
                                     conflict->mac, "unix_ms", (json_int_t)conflict->unix_ms));
    }
    return conflicts;
}
