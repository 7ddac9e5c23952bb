#include "cacheagent/engine/memcached/listing.h"

#include "common/clock.h"
#include "common/decimal.h"
#include "common/percent.h"
#include "lookup/nal.h"

#define RETRY_US 20000
/* The crawler is silent while memcached's hash table grows, and over keys that have expired. */
#define SILENCE_MS 30000

static bool parse(struct span line, char key[NAL_KEY_MAX], struct listed_item *item)
{
    *item = (struct listed_item){0};
    while (line.length) {
        struct span word = backend_next_word(&line);

        if (backend_take_prefix(&word, SPAN("key=")))
            item->printable = word;
        else if (backend_take_prefix(&word, SPAN("la=")))
            decimal_read(word, &item->used_s);
        else if (backend_take_prefix(&word, SPAN("cas=")))
            decimal_read(word, &item->cas);
        else if (backend_take_prefix(&word, SPAN("size=")))
            decimal_read(word, &item->size);
    }

    ssize_t length = percent_decode(item->printable, key, NAL_KEY_MAX);

    item->key = span_of(key, length > 0 ? length : 0);
    return length > 0;
}

static bool says_busy(struct span line)
{
    return backend_take_prefix(&line, SPAN("BUSY")) ||
           backend_take_prefix(&line, SPAN("ERROR locked"));
}

/* Starts the listing, once the crawler is free, and reads its first line. */
static int begin(struct backend_connection *backend, int64_t deadline_ms,
                 const atomic_bool *cancelled, struct span *line, struct error *error)
{
    for (;;) {
        buffer_append(&backend->out, SPAN("lru_crawler metadump hash\r\n"));
        if (backend_read_line(backend, line, error) < 0)
            return -1;
        /* Since 1.6.43 this comes first, even if the crawler then finds the hash table locked. */
        if (span_equal(*line, SPAN("OK")) && backend_read_line(backend, line, error) < 0)
            return -1;
        if (!says_busy(*line))
            return 0;
        if (*cancelled || clock_now_ms() >= deadline_ms)
            return error_set(error, LISTING_CRAWLER_BUSY);
        clock_sleep_us(RETRY_US);
    }
}

static enum listing_end read_lines(struct backend_connection *backend, struct span line,
                                   const atomic_bool *cancelled, listing_fn *each, void *data,
                                   struct error *error)
{
    char key[NAL_KEY_MAX];
    struct listed_item item;

    while (!span_equal(line, SPAN("END"))) {
        if (*cancelled)
            return error_set(error, "given up");
        if (!parse(line, key, &item))
            return backend_unexpected(backend, line, error);
        if (!each(&item, data))
            return LISTING_STOPPED;
        if (backend_read_line(backend, &line, error) < 0)
            return LISTING_FAILED;
    }
    return LISTING_COMPLETE;
}

enum listing_end listing_read(struct backend_connection *backend, int64_t patience_ms,
                              const atomic_bool *cancelled, listing_fn *each, void *data,
                              struct error *error)
{
    enum listing_end end = LISTING_FAILED;
    int timeout_ms = backend->server.timeout_ms;
    struct span line;

    backend->server.timeout_ms = patience_ms ? SILENCE_MS : timeout_ms;
    if (begin(backend, clock_now_ms() + patience_ms, cancelled, &line, error) == 0) {
        end = read_lines(backend, line, cancelled, each, data, error);
        if (end != LISTING_COMPLETE)
            backend_close(backend);
    }
    backend->server.timeout_ms = timeout_ms;
    return end == LISTING_FAILED ? error_wrap(error, "list keys") : end;
}
