#include <stdlib.h>
#include <sys/param.h>

#include "netns-lab/bench/nal-bench/flow.h"
#include "netns-lab/workload/shape.h"

static void write_key(struct flow_link *link, uint64_t nth)
{
    const struct flow_settings *settings = &link->flow->settings;
    char *room = buffer_reserve(&link->output, 1 + settings->key_bytes);

    if (!room)
        return;
    *room = ' ';
    shape_key(settings->first_key + nth, room + 1, settings->key_bytes);
    buffer_commit(&link->output, 1 + settings->key_bytes);
}

/* One of the keys that belong to the link's address. */
static uint64_t draw_key(struct flow_link *link)
{
    const struct flow_settings *settings = &link->flow->settings;
    uint64_t row = random_below(&link->flow->random, settings->keys / settings->addresses);

    return row * settings->addresses + link->number % settings->addresses;
}

void flow_write_request(struct flow_link *link)
{
    struct flow *flow = link->flow;

    if (flow->filling || random_below(&flow->random, 100) < flow->settings.set_percent) {
        buffer_append(&link->output, SPAN("set"));
        write_key(link, flow->filling ? link->asked * flow->settings.connections + link->number
                                      : draw_key(link));
        buffer_append(&link->output, buffer_span(&flow->set_tail));
    } else {
        buffer_append(&link->output, SPAN("get"));
        for (uint64_t i = 0; i < flow->settings.keys_per_get; i++)
            write_key(link, draw_key(link));
        buffer_append(&link->output, SPAN("\r\n"));
        flow->keys_asked += flow->settings.keys_per_get;
    }
    link->asked++;
    flow->asked++;
}

/* Returns 1 for a reply's last line, 0 for another, or -1. */
static int read_line(struct flow_link *link, struct span line, struct error *error)
{
    const struct flow_settings *settings = &link->flow->settings;
    size_t key_end = strlen("VALUE ") + settings->key_bytes;
    struct span sizes = buffer_span(&link->flow->hit_tail);

    if (span_equal(line, SPAN("END\r\n")) || span_equal(line, SPAN("STORED\r\n")))
        return 1;
    /* memcached refuses a few sets when it is written to faster than it can evict. */
    if (link->flow->filling &&
        span_equal(line, SPAN("SERVER_ERROR out of memory storing object\r\n")))
        return 1;
    if (line.length < key_end || memcmp(line.data, "VALUE ", strlen("VALUE ")) != 0 ||
        !span_equal(span_skip(line, key_end), sizes))
        return error_set(error, "unexpected reply: %.*s", (int)MIN(line.length - 1, 80), line.data);
    link->flow->hits++;
    link->skip = settings->value_bytes + 2;
    return 0;
}

int flow_read_replies(struct flow_link *link, struct span bytes, struct error *error)
{
    int answered = 0;

    for (;;) {
        size_t skipped = MIN(link->skip, bytes.length);

        link->skip -= skipped;
        bytes = span_skip(bytes, skipped);
        if (!bytes.length)
            return answered;

        const char *newline = memchr(bytes.data, '\n', bytes.length);
        struct span line = newline ? span_of(bytes.data, newline + 1 - bytes.data) : bytes;

        bytes = span_skip(bytes, line.length);
        if (!newline || link->line_length) {
            if (link->line_length + line.length > FLOW_LINE_MAX)
                return error_set(error, "a reply's line is too long");
            memcpy(link->line + link->line_length, line.data, line.length);
            link->line_length += line.length;
            line = span_of(link->line, link->line_length);
        }
        if (!newline)
            return answered;
        link->line_length = 0;

        int last = read_line(link, line, error);

        if (last < 0)
            return -1;
        answered += last;
    }
}
