#include <stdio.h>
#include <time.h>

#include "controller/nalctl/command.h"
#include "controller/nalctl/output.h"
#include "controller/state/event_list.h"

struct events_options {
    bool json;
    uint64_t limit;
};

static const struct config_key options[] = {
    {"json", CONFIG_SWITCH, offsetof(struct events_options, json), "off", .help = "print JSON"},
    {"limit", CONFIG_COUNT, offsetof(struct events_options, limit), "1000",
     "how many of the latest to show", .min = 1, .max = 1000},
    {0},
};

/* The newest comes last, where the eye is after a long list. */
static void print_events(const json_t *events)
{
    puts(json_array_size(events) ? "TIME                 KIND            EVENT" : "no events");
    for (size_t i = json_array_size(events); i > 0; i--) {
        const json_t *row = json_array_get(events, i - 1);
        time_t seconds = (time_t)(show_number(row, "unix_ms") / 1000);
        char when[sizeof "2000-01-01 00:00:00"];
        struct tm local;

        if (!localtime_r(&seconds, &local) || !strftime(when, sizeof when, "%F %T", &local))
            snprintf(when, sizeof when, "-");
        printf("%-19s  %-14s  %s\n", when, show_string(row, "kind"), show_string(row, "text"));
    }
}

static int run(struct nalctl *nalctl, void *data, char **operands, struct error *error)
{
    const struct events_options *settings = data;
    enum event_kind kind;
    json_t *result;

    if (operands[0] && event_kind_parse(operands[0], &kind, error) < 0)
        return -1;
    result = nalctl_call(
        nalctl, "events",
        json_pack("{s:I, s:s*}", "limit", (json_int_t)settings->limit, "kind", operands[0]),
        NALCTL_CALL_MS, error);
    if (!result)
        return -1;
    if (settings->json)
        show_json(result);
    else
        print_events(json_object_get(result, "events"));
    json_decref(result);
    return 0;
}

const struct nalctl_command nalctl_events = {
    .name = "events",
    .operands = "[KIND]",
    .summary = "Show the latest failovers, joins, reloads and other events",
    .details = "The newest comes last, and times are local. KIND is one of these:\n"
               "  failover        A node was fenced, and its block sets started again\n"
               "  fence           A fence began, and why\n"
               "  promotion       A node promoted standbys\n"
               "  restore         A node was told to restore block sets from its log\n"
               "  loss            Block sets lost their items in another way\n"
               "  leader          A controller began to lead, or was displaced\n"
               "  join            A node was admitted, at its start or after a fence\n"
               "  member          A node was added or removed, or changed its address\n"
               "  drain           A drain was ordered or called off, or an agent is stopping\n"
               "  order           An operator paused, pinned or protected, or undid that\n"
               "  helper          A node began or ceased to help with a block set\n"
               "  standby_lost    Ready standbys were late, or failed\n"
               "  move_failed     A move failed, and why\n"
               "  link            A node's link to the clients failed, or came back\n"
               "  engine          A node's engine cannot serve\n"
               "  log             A node's log stopped being written, or began again\n"
               "  conflict        A foreign host claimed an address of the pool\n"
               "  storage         The state could not be saved, or is saved again\n"
               "  reload          An agent or the controller read its config again\n"
               "  reload_refused  It refused all or part of that config, and why\n",
    .operands_max = 1,
    .options = options,
    .settings_size = sizeof(struct events_options),
    .run = run,
};
