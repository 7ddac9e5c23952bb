#include "cacheagent/engine/memcached/admin.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/decimal.h"

#define VERSION_MIN "1.6.10" /* for the meta commands as they are now */
/* memcached's own clock, which `oldest` is on, starts this far ahead of its uptime. */
#define CLOCK_LEAD_S 60

#define STAT(name) offsetof(struct admin_stats, name)

/* A field that is listed more than once gets the sum of those statistics. */
static const struct {
    const char *name;
    size_t offset;
} stat_fields[] = {
    {"pid", STAT(pid)},
    {"uptime", STAT(uptime)},
    {"time", STAT(time)},
    {"limit_maxbytes", STAT(memory)},
    {"threads", STAT(threads)},
    {"cmd_get", STAT(requests)},
    {"cmd_set", STAT(requests)},
    {"cmd_touch", STAT(requests)},
    {"delete_hits", STAT(requests)},
    {"delete_misses", STAT(requests)},
    {"incr_hits", STAT(requests)},
    {"incr_misses", STAT(requests)},
    {"decr_hits", STAT(requests)},
    {"decr_misses", STAT(requests)},
    {"get_hits", STAT(hits)},
    {"get_misses", STAT(misses)},
    {"evictions", STAT(evictions)},
    {"cmd_flush", STAT(flushes)},
    {"curr_items", STAT(items)},
    {"bytes", STAT(bytes)},
    {"curr_connections", STAT(connections)},
    {"total_connections", STAT(accepted)},
    {"rejected_connections", STAT(rejected)},
    {"bytes_read", STAT(bytes_read)},
    {"bytes_written", STAT(bytes_written)},
    {"max_connections", STAT(connections_max)},
    {"rejected_connections", STAT(times_full)},
    {"listen_disabled_num", STAT(times_full)},
    {"accepting_conns", STAT(accepting)},
    {"lru_crawler_running", STAT(crawling)},
};

static const struct {
    const char *name;
    const char *option; /* that turns it off */
} needed_settings[] = {
    {"cas_enabled", "-C"},
    {"flush_enabled", "-F"},
    {"dump_enabled", "-X"},
    {"lru_crawler", "-o no_lru_crawler"},
};

struct server_settings {
    uint64_t oldest;
    const char *bad_option;
};

typedef void stat_fn(struct span name, struct span value, void *data);

struct connection_visit {
    admin_connection_fn *found;
    void *data;
};

static int read_group(struct backend_connection *backend, const char *command, stat_fn *each,
                      void *data, struct error *error)
{
    buffer_printf(&backend->out, "%s\r\n", command);
    for (struct span line; backend_read_line(backend, &line, error) == 0;) {
        if (span_equal(line, SPAN("END")))
            return 0;
        if (!backend_take_prefix(&line, SPAN("STAT "))) {
            backend_unexpected(backend, line, error);
            return error_wrap(error, "%s", command);
        }

        struct span name = backend_next_word(&line);

        each(name, line, data);
    }
    return -1;
}

static void note_stat(struct span name, struct span value, void *data)
{
    struct admin_stats *stats = data;
    uint64_t number;

    if (span_equal(name, SPAN("version")))
        snprintf(stats->version, sizeof stats->version, "%.*s", (int)value.length, value.data);
    for (size_t i = 0; i < COUNT_OF(stat_fields); i++)
        if (span_equal(name, span_of_string(stat_fields[i].name)) && decimal_read(value, &number))
            *(uint64_t *)((char *)stats + stat_fields[i].offset) += number;
}

int admin_read_stats(struct backend_connection *backend, struct admin_stats *stats,
                     struct error *error)
{
    *stats = (struct admin_stats){0};
    return read_group(backend, "stats", note_stat, stats, error);
}

bool admin_is_at_least(const struct admin_stats *stats, const char *version)
{
    return strverscmp(stats->version, version) >= 0;
}

static void note_setting(struct span name, struct span value, void *data)
{
    struct server_settings *settings = data;

    if (span_equal(name, SPAN("oldest")))
        decimal_read(value, &settings->oldest);
    for (size_t i = 0; i < COUNT_OF(needed_settings); i++)
        if (span_equal(name, span_of_string(needed_settings[i].name)) &&
            !span_equal(value, SPAN("yes")))
            settings->bad_option = needed_settings[i].option;
}

static int read_settings(struct backend_connection *backend, struct admin_stats *stats,
                         struct server_settings *settings, struct error *error)
{
    *settings = (struct server_settings){0};
    if (admin_read_stats(backend, stats, error) < 0)
        return -1;
    return read_group(backend, "stats settings", note_setting, settings, error);
}

int admin_check_settings(struct backend_connection *backend, struct error *error)
{
    struct server_settings settings;
    struct admin_stats stats;

    if (read_settings(backend, &stats, &settings, error) < 0)
        return -1;
    if (!admin_is_at_least(&stats, VERSION_MIN))
        return error_set(error, "memcached is version %s; the engine needs %s or later",
                         stats.version, VERSION_MIN);
    if (settings.bad_option)
        return error_set(error, "memcached runs with %s, which rules out moves; start it without",
                         settings.bad_option);
    return 0;
}

int admin_read_flushes(struct backend_connection *backend, struct admin_flushes *flushes,
                       struct error *error)
{
    struct server_settings settings;
    struct admin_stats stats;

    if (read_settings(backend, &stats, &settings, error) < 0)
        return -1;
    *flushes = (struct admin_flushes){stats.flushes, settings.oldest, stats.uptime + CLOCK_LEAD_S};
    return 0;
}

/* "17:listen_addr" is "tcp:10.200.0.7:11211". */
static void note_connection(struct span name, struct span value, void *data)
{
    const struct connection_visit *visit = data;
    char text[sizeof "tcp:" + sizeof(struct endpoint_text)];
    struct endpoint local;
    struct error ignored;

    if (!memmem(name.data, name.length, ":listen_addr", strlen(":listen_addr")))
        return;
    snprintf(text, sizeof text, "%.*s", (int)value.length, value.data);
    if (strncmp(text, "tcp:", 4) == 0 && endpoint_parse(text + 4, 0, &local, &ignored) == 0)
        visit->found(local.address, visit->data);
}

int admin_list_connections(struct backend_connection *backend, admin_connection_fn *found,
                           void *data, struct error *error)
{
    return read_group(backend, "stats conns", note_connection,
                      &(struct connection_visit){found, data}, error);
}

int admin_flush(struct backend_connection *backend, uint64_t delay_s, struct error *error)
{
    struct span line;

    buffer_printf(&backend->out, "flush_all %" PRIu64 "\r\n", delay_s);
    if (backend_read_line(backend, &line, error) < 0)
        return -1;
    return span_equal(line, SPAN("OK")) ? 0 : backend_unexpected(backend, line, error);
}

int admin_start_crawl(struct backend_connection *backend, bool *started, struct error *error)
{
    struct span line;

    buffer_append(&backend->out, SPAN("lru_crawler crawl all\r\n"));
    if (backend_read_line(backend, &line, error) < 0)
        return -1;
    *started = span_equal(line, SPAN("OK")) || backend_take_prefix(&line, SPAN("NOTSTARTED"));
    return *started || backend_take_prefix(&line, SPAN("BUSY"))
               ? 0
               : backend_unexpected(backend, line, error);
}
