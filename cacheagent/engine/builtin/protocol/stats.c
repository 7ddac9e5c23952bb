#include "cacheagent/engine/builtin/protocol/stats.h"

#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

#include "cacheagent/engine/builtin/store/protect.h"
#include "common/decimal.h"

static const struct counter_row {
    const char *name;
    enum counter now;
    enum counter at_reset;
} counter_rows[] = {
#define X(constant, name) {name, COUNTER_##constant, COUNTER_##constant##_AT_RESET},
    COUNTERS(X)
#undef X
};

#define SINCE_RESET(sink, constant)                                                                \
    ((sink)->exchange->counters[COUNTER_##constant] -                                              \
     (sink)->exchange->counters[COUNTER_##constant##_AT_RESET])

static void put_text(const struct stats_sink *sink, const char *name, const char *text)
{
    sink->write(sink->exchange, sink->data, span_of_string(name), span_of_string(text));
}

static void put_number(const struct stats_sink *sink, const char *name, uint64_t number)
{
    char text[DECIMAL_MAX + 1];

    *decimal_write(text, number) = '\0';
    put_text(sink, name, text);
}

static void put_seconds(const struct stats_sink *sink, const char *name, struct timeval time)
{
    char text[2 * DECIMAL_MAX + 2];

    snprintf(text, sizeof(text), "%lld.%06ld", (long long)time.tv_sec, (long)time.tv_usec);
    put_text(sink, name, text);
}

static void report_protection(const struct stats_sink *sink, const struct memory *memory)
{
    struct protection_figures figures = memory_protection(memory);

    put_number(sink, "protected_bytes", figures.bytes);
    put_number(sink, "protected_limit", figures.limit);
    put_number(sink, "protected_evictions", figures.evictions);
}

static void report_general(const struct stats_sink *sink)
{
    const struct session_context *context = sink->exchange->context;
    const uint64_t *counters = sink->exchange->counters;
    struct rusage usage = {0};

    getrusage(RUSAGE_SELF, &usage);
    put_number(sink, "pid", getpid());
    put_number(sink, "uptime", (context->now_ms - context->node->started_ms) / 1000);
    put_number(sink, "time", context->unix_ms / 1000);
    put_text(sink, "version", STATS_MEMCACHED_VERSION);
    put_text(sink, "nal_version", NAL_VERSION);
    put_number(sink, "pointer_size", 8 * sizeof(void *));
    put_seconds(sink, "rusage_user", usage.ru_utime);
    put_seconds(sink, "rusage_system", usage.ru_stime);
    put_number(sink, "max_connections", context->node->connections_max);
    put_number(sink, "limit_maxbytes", context->node->memory_limit);
    put_number(sink, "threads", context->node->threads);
    put_number(sink, "accepting_conns", 1);
    /* Monitoring scripts expect these. Nobody authenticates. */
    put_number(sink, "connection_structures", counters[COUNTER_CONNECTIONS]);
    put_number(sink, "auth_cmds", 0);
    put_number(sink, "auth_errors", 0);
    put_number(sink, "cmd_get", SINCE_RESET(sink, GET_HITS) + SINCE_RESET(sink, GET_MISSES));
    put_number(sink, "cmd_touch", SINCE_RESET(sink, TOUCH_HITS) + SINCE_RESET(sink, TOUCH_MISSES));
    for (const struct counter_row *row = counter_rows; row < counter_rows + COUNT_OF(counter_rows);
         row++)
        put_number(sink, row->name, counters[row->now] - counters[row->at_reset]);
    if (context->node->memory)
        report_protection(sink, context->node->memory);
}

static void report_settings(const struct stats_sink *sink)
{
    const struct session_node *node = sink->exchange->context->node;

    put_number(sink, "maxbytes", node->memory_limit);
    put_number(sink, "maxconns", node->connections_max);
    put_number(sink, "udpport", 0);
    put_number(sink, "num_threads", node->threads);
    put_number(sink, "item_size_max", node->item_max);
    put_text(sink, "evictions", "on");
    put_text(sink, "cas_enabled", "yes");
    put_text(sink, "flush_enabled", "yes");
    put_text(sink, "binding_protocol", "auto-negotiate");
    put_text(sink, "auth_enabled_sasl", "no");
    put_text(sink, "lru_crawler", "yes");
    put_text(sink, "dump_enabled", "yes");
}

/* Tools find the classes to list keys of here. As in memcached, an empty class is left out. */
static void report_items(const struct stats_sink *sink)
{
    const uint64_t *counters = sink->exchange->counters;

    if (!counters[COUNTER_ITEMS])
        return;
    put_number(sink, "items:1:number", counters[COUNTER_ITEMS]);
    put_number(sink, "items:1:mem_requested", counters[COUNTER_BYTES]);
    put_number(sink, "items:1:evicted", SINCE_RESET(sink, EVICTIONS));
    put_number(sink, "items:1:outofmemory", SINCE_RESET(sink, STORE_NO_MEMORY));
    put_number(sink, "items:1:reclaimed", SINCE_RESET(sink, RECLAIMED));
    put_number(sink, "items:1:expired_unfetched", SINCE_RESET(sink, EXPIRED_UNFETCHED));
    put_number(sink, "items:1:evicted_unfetched", SINCE_RESET(sink, EVICTED_UNFETCHED));
}

/* The store has no slabs, so this group is that of a memcached that uses none yet. */
static void report_slabs(const struct stats_sink *sink)
{
    put_number(sink, "active_slabs", 0);
    put_number(sink, "total_malloced", sink->exchange->counters[COUNTER_BYTES]);
}

bool stats_report(const struct stats_sink *sink, struct span group)
{
    if (!group.length)
        report_general(sink);
    else if (span_equal(group, SPAN("settings")))
        report_settings(sink);
    else if (span_equal(group, SPAN("slabs")))
        report_slabs(sink);
    else if (span_equal(group, SPAN("sizes")))
        put_text(sink, "sizes_status", "disabled");
    else if (span_equal(group, SPAN("items")))
        report_items(sink);
    else
        return false;
    return true;
}

bool stats_is_left_out(struct span group)
{
    static const char *const groups[] = {"cachedump", "conns", "detail", "sizes_disable",
                                         "sizes_enable"};

    for (size_t i = 0; i < COUNT_OF(groups); i++) {
        if (span_equal(group, span_of_string(groups[i])))
            return true;
    }
    return false;
}

void stats_reset(struct session_exchange *exchange)
{
    for (size_t i = 0; i < COUNT_OF(counter_rows); i++) {
        enum counter now = counter_rows[i].now;

        if (now != COUNTER_ITEMS && now != COUNTER_BYTES && now != COUNTER_CONNECTIONS)
            exchange->counters[counter_rows[i].at_reset] = exchange->counters[now];
    }
}
