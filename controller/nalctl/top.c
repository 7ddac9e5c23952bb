/* A live view of the nodes, the hot keys and the latest moves. */
#include <math.h>
#include <stdlib.h>
#include <time.h>

#include "controller/nalctl/command.h"
#include "controller/nalctl/helpers.h"
#include "controller/nalctl/output.h"
#include "controller/nalctl/screen.h"

#define LIST_ROWS 5 /* of helpers, of keys, and of moves */
#define BAR_COLUMNS 16
#define TROUBLES_SHOWN 4

struct top_options {
    uint64_t interval_ms, count;
};

static const struct config_key options[] = {
    {"interval", CONFIG_DURATION, offsetof(struct top_options, interval_ms), "1s",
     "the time between two frames", .min = 100, .max = 3600000},
    {"count", CONFIG_COUNT, offsetof(struct top_options, count), CONFIG_OPTIONAL,
     "print so many frames and end", .min = 1, .max = 1e9},
    {0},
};

static struct show_text time_of_day(time_t when)
{
    struct show_text shown;
    struct tm local;

    strftime(shown.text, sizeof shown.text, "%T", localtime_r(&when, &local));
    return shown;
}

static double sum_of(const json_t *nodes, const char *field)
{
    double sum = 0;

    for (size_t i = 0; i < json_array_size(nodes); i++)
        sum += show_number(json_array_get(nodes, i), field);
    return sum;
}

static void draw_head(struct screen *screen, const json_t *status)
{
    const json_t *pool = json_object_get(status, "pool"), *nodes = json_object_get(status, "nodes");
    json_t *warnings = show_warnings(status);

    screen_line(screen, SCREEN_PLAIN, "%s  %s, %.0f address%s, %zu node%s%s",
                time_of_day(time(NULL)).text, show_string(pool, "prefix"),
                show_number(pool, "addresses"), show_number(pool, "addresses") == 1 ? "" : "es",
                COUNTED(json_array_size(nodes)), screen->live ? "; q quits" : "");
    screen_line(screen, SCREEN_PLAIN,
                "%.0f requests/s, %s hits, %.0f evictions/s; %.0f move%s done, %.0f failed",
                sum_of(nodes, "requests_per_s"),
                show_hit_ratio(sum_of(nodes, "hits_per_s"), sum_of(nodes, "misses_per_s")).text,
                sum_of(nodes, "evictions_per_s"), COUNTED(show_number(status, "moves_done")),
                show_number(status, "moves_failed"));
    screen_wrapped(screen, SCREEN_PLAIN, "policy %s%s: %s", show_string(status, "policy"),
                   show_flag(status, "paused") ? " (paused)" : "", show_string(status, "summary"));
    for (size_t i = 0; i < json_array_size(warnings) && i < TROUBLES_SHOWN; i++)
        screen_wrapped(screen, SCREEN_ALARM, "%s", json_string_value(json_array_get(warnings, i)));
    json_decref(warnings);
}

static double load_of(const json_t *node)
{
    return show_number(node, "requests_per_s") / show_number(node, "capacity");
}

static bool is_absent(const json_t *node)
{
    const char *state = show_string(node, "state");

    return strcmp(state, "down") == 0 || strcmp(state, "unreachable") == 0 ||
           strcmp(state, "link_down") == 0;
}

static int by_urgency(const void *left, const void *right)
{
    const json_t *a = *(json_t *const *)left, *b = *(json_t *const *)right;

    if (is_absent(a) != is_absent(b))
        return is_absent(b) - is_absent(a);
    return (load_of(a) < load_of(b)) - (load_of(a) > load_of(b));
}

static void draw_node(struct screen *screen, const json_t *node, int width, double busiest)
{
    static const char bar[BAR_COLUMNS + 1] = "################";

    screen_line(
        screen, is_absent(node) ? SCREEN_ALARM : SCREEN_PLAIN,
        "%-*s %-11s %5.0f %9.0f %6s %8.0f %6s/%-6s %.*s", width, show_string(node, "name"),
        show_string(node, "state"), show_number(node, "block_sets"),
        show_number(node, "requests_per_s"),
        show_hit_ratio(show_number(node, "hits_per_s"), show_number(node, "misses_per_s")).text,
        show_number(node, "evictions_per_s"), show_bytes(show_number(node, "bytes")).text,
        show_bytes(show_number(node, "memory")).text,
        (int)lround(BAR_COLUMNS * load_of(node) / busiest), bar);
}

/* In the cluster's order if all fit in `room` rows; else the absent and the busiest. */
static void draw_nodes(struct screen *screen, const json_t *list, size_t room)
{
    const json_t *nodes[CLUSTER_NODES_MAX];
    int width = show_name_width(list);
    double busiest = 1;
    size_t count = 0;

    for (; count < json_array_size(list) && count < CLUSTER_NODES_MAX; count++) {
        nodes[count] = json_array_get(list, count);
        busiest = fmax(busiest, load_of(nodes[count]));
    }
    if (count > room)
        qsort(nodes, count, sizeof(json_t *), by_urgency);
    screen_line(screen, SCREEN_PLAIN, "%s", "");
    screen_line(screen, SCREEN_HEADING,
                "%-*s STATE        SETS     REQ/S   HITS  EVICT/S   USED/MEMORY LOAD", width,
                "NODE");
    for (size_t i = 0; i < (count > room ? room - 1 : count); i++)
        draw_node(screen, nodes[i], width, busiest);
    if (count > room)
        screen_line(screen, SCREEN_PLAIN, "and %zu more, less busy", count - room + 1);
}

static void draw_helpers(struct screen *screen, const json_t *lines)
{
    size_t count = json_array_size(lines), shown = count > LIST_ROWS + 1 ? LIST_ROWS : count;

    if (count)
        screen_line(screen, SCREEN_PLAIN, "%s", "");
    for (size_t i = 0; i < shown; i++)
        screen_line(screen, i ? SCREEN_PLAIN : SCREEN_HEADING, "%s",
                    json_string_value(json_array_get(lines, i)));
    if (shown < count)
        screen_line(screen, SCREEN_PLAIN, "and %zu more helper%s", COUNTED(count - shown));
}

static void draw_keys(struct screen *screen, const json_t *keys, int width)
{
    const json_t *key;

    screen_line(screen, SCREEN_PLAIN, "%s", "");
    screen_line(screen, SCREEN_HEADING, "   REQ/S %-15s %-*s HOT KEY", "ADDRESS", width, "NODE");
    for (size_t i = 0; (key = json_array_get(keys, i)); i++)
        screen_line(screen, SCREEN_PLAIN, "%8.0f %-15s %-*s %s", show_number(key, "requests_per_s"),
                    show_string(key, "address"), width, show_string(key, "node"),
                    show_string(key, "key"));
}

static void draw_moves(struct screen *screen, const json_t *status)
{
    const json_t *running = json_object_get(status, "moves");
    size_t count = json_array_size(running);

    screen_line(screen, SCREEN_PLAIN, "%s", "");
    screen_line(screen, SCREEN_HEADING, "TIME     ADDRESS         MOVE");
    for (size_t i = 0; i < LIST_ROWS; i++) {
        const json_t *move =
            i < count ? json_array_get(running, i)
                      : json_array_get(json_object_get(status, "recent_moves"), i - count);
        bool failed = json_is_string(json_object_get(move, "failure"));

        if (move)
            screen_wrapped(
                screen, failed ? SCREEN_ALARM : SCREEN_PLAIN, "%-8s %-15s %s -> %s%s: %s",
                i < count ? "now" : time_of_day((time_t)(show_number(move, "unix_ms") / 1000)).text,
                show_string(move, "address"), show_string(move, "from"), show_string(move, "to"),
                failed ? " failed" : "", show_string(move, failed ? "failure" : "reason"));
    }
}

static json_t *ask_status(struct nalctl *nalctl, struct error *error)
{
    return nalctl_call(nalctl, "status", json_pack("{s:b}", "block_sets", false), NALCTL_CALL_MS,
                       error);
}

static void draw(struct nalctl *nalctl, struct screen *screen, const json_t *status)
{
    const json_t *nodes = json_object_get(status, "nodes");
    struct error ignored;
    json_t *hot = nalctl_call(nalctl, "hotkeys", json_pack("{s:i}", "limit", LIST_ROWS),
                              NALCTL_CALL_MS, &ignored);
    json_t *helpers = helpers_table(status);
    int room;

    draw_head(screen, status);
    room = screen->rows_left - 2 - (json_array_size(helpers) ? 3 : 2) * (LIST_ROWS + 2);
    draw_nodes(screen, nodes, room > 2 * LIST_ROWS ? room : 2 * LIST_ROWS);
    draw_helpers(screen, helpers);
    draw_keys(screen, json_object_get(hot, "keys"), show_name_width(nodes));
    draw_moves(screen, status);
    json_decref(helpers);
    json_decref(hot);
}

static int run(struct nalctl *nalctl, void *data, char **operands, struct error *error)
{
    const struct top_options *settings = data;
    json_t *status = ask_status(nalctl, error);
    struct screen screen;

    (void)operands;
    if (!status)
        return -1;
    nalctl->wait_ms = 0; /* the next frame tries again */
    screen_open(&screen, !settings->count);
    for (uint64_t frame = 1;; frame++) {
        screen_begin(&screen);
        if (status)
            draw(nalctl, &screen, status);
        else
            screen_wrapped(&screen, SCREEN_ALARM, "%s  %s", time_of_day(time(NULL)).text,
                           error->text);
        screen_end(&screen);
        json_decref(status);
        if (frame == settings->count || !screen_wait(&screen, settings->interval_ms))
            break;
        status = ask_status(nalctl, error);
    }
    screen_close(&screen);
    return 0;
}

const struct nalctl_command nalctl_top = {
    .name = "top",
    .summary = "Watch the nodes, the helpers, the hot keys and the moves; q quits",
    .options = options,
    .settings_size = sizeof(struct top_options),
    .run = run,
};
