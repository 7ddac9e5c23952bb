/*
 * lru_crawler metadump, lru_crawler mgdump and stats cachedump. A reply has a line for each item,
 * so it is written a slice at a time under SESSION_LISTING, as fast as the client takes it. The
 * store has no slab classes, and all its items are said to be in class 1.
 */
#include <openssl/evp.h>

#include "cacheagent/engine/builtin/protocol/text.h"
#include "common/percent.h"

#define CLASSES 64 /* memcached's are numbered below this */
#define LINE_MAX_BYTES (PERCENT_ENCODED_MAX(ITEM_KEY_MAX) + 4 * DECIMAL_MAX + 64)

/* Rounded up, so that an item which is stored again with this time does not expire at once. */
static uint64_t unix_expiry(const struct session_context *context, const struct item *item)
{
    return (uint64_t)(context->unix_ms + (item->expires_ms - context->now_ms) + 999) / 1000;
}

/* Whether a classic command can name the key. */
static bool is_word(struct span key)
{
    for (size_t i = 0; i < key.length; i++)
        if ((unsigned char)key.data[i] <= ' ' || key.data[i] == 0x7f)
            return false;
    return true;
}

static char *put_field(char *to, struct span name, uint64_t number)
{
    return decimal_write(exchange_copy(to, name), number);
}

/* The store does not keep the time of the last access, so `la` is now, as it is for `me`. */
static char *word_metadata(char *to, const struct session_context *context, const struct item *item)
{
    to = percent_encode(exchange_copy(to, SPAN("key=")), item->key, PERCENT_URI);
    to = item->expires_ms == ITEM_NEVER ? exchange_copy(to, SPAN(" exp=-1"))
                                        : put_field(to, SPAN(" exp="), unix_expiry(context, item));
    to = put_field(to, SPAN(" la="), context->unix_ms / 1000);
    to = put_field(to, SPAN(" cas="), item->cas);
    to = exchange_copy(to, item->marks & ITEM_FETCHED ? SPAN(" fetch=yes") : SPAN(" fetch=no"));
    to = put_field(to, SPAN(" cls=1 size="), item->key.length + item->value.length);
    to = put_field(to, SPAN(" flags="), item->flags);
    return exchange_copy(to, SPAN(" \n"));
}

static char *word_meta_get(char *to, struct span key)
{
    to = exchange_copy(to, SPAN("mg "));
    if (is_word(key))
        return exchange_copy(exchange_copy(to, key), SPAN("\r\n"));
    to += EVP_EncodeBlock((unsigned char *)to, (const unsigned char *)key.data, (int)key.length);
    return exchange_copy(to, SPAN(" b\r\n"));
}

static char *word_cached(char *to, const struct session_context *context, const struct item *item)
{
    to = exchange_copy(exchange_copy(to, SPAN("ITEM ")), item->key);
    to = put_field(to, SPAN(" ["), item->value.length);
    to = put_field(to, SPAN(" b; "),
                   item->expires_ms == ITEM_NEVER ? 0 : unix_expiry(context, item));
    return exchange_copy(to, SPAN(" s]\r\n"));
}

static void write_line(void *context, const struct item *item)
{
    struct session_exchange *exchange = context;
    struct session_listing *listing = &exchange->session->listing;
    char *to = buffer_reserve(exchange->output, LINE_MAX_BYTES);

    if (!to || !listing->left || (listing->form == LISTING_CACHEDUMP && !is_word(item->key)))
        return;
    listing->left--;
    if (listing->form == LISTING_METADUMP)
        to = word_metadata(to, exchange->context, item);
    else if (listing->form == LISTING_MGDUMP)
        to = word_meta_get(to, item->key);
    else
        to = word_cached(to, exchange->context, item);
    exchange_commit(exchange, to);
}

void text_resume_listing(struct session_exchange *exchange)
{
    struct session *session = exchange->session;
    struct session_listing *listing = &session->listing;
    enum store_listed listed =
        listing->left ? store_list(exchange->set, &listing->cursor, write_line, exchange)
                      : STORE_LISTED_ALL;

    if (listed == STORE_LISTED_LOST) {
        /* The usual tools wait for the last line, or for the connection to end. */
        buffer_append(exchange->output, SPAN("SERVER_ERROR " STORE_CURSOR_LOST "\r\n"));
        session->phase = SESSION_OVER;
    } else if (listed == STORE_LISTED_ALL) {
        buffer_append(exchange->output,
                      listing->form == LISTING_MGDUMP ? SPAN("EN\r\n") : SPAN("END\r\n"));
        session->phase = SESSION_AT_REQUEST;
    }
}

static void begin(struct session *session, enum session_listing_form form, uint64_t most)
{
    session->listing = (struct session_listing){.form = form, .left = most};
    session->phase = SESSION_LISTING;
}

/* Reads "all", "hash" or numbers with commas. False if one of those is no class. */
static bool read_classes(struct span classes, bool *has_items)
{
    *has_items = span_equal(classes, SPAN("all")) || span_equal(classes, SPAN("hash"));
    for (struct span rest = *has_items ? SPAN("") : classes; rest.length;) {
        const char *comma = memchr(rest.data, ',', rest.length);
        struct span word = span_of(rest.data, comma ? (size_t)(comma - rest.data) : rest.length);
        uint64_t class = 0;

        if (word.length && (!decimal_read(word, &class) || class < 1 || class >= CLASSES))
            return false;
        *has_items |= class == 1;
        rest = span_skip(rest, word.length + (comma != NULL));
    }
    return true;
}

void text_crawl(struct session_exchange *exchange, const struct text_request *request)
{
    bool meta_gets = span_equal(request->key.bytes, SPAN("mgdump")), has_items;
    struct span words = request->rest, classes = text_word(&words);

    if (!meta_gets && !span_equal(request->key.bytes, SPAN("metadump"))) {
        buffer_append(exchange->output,
                      SPAN("CLIENT_ERROR lru_crawler supports only metadump and mgdump\r\n"));
    } else if (!classes.length || text_word(&words).length) {
        buffer_append(exchange->output, TEXT_UNKNOWN);
    } else if (!read_classes(classes, &has_items)) {
        buffer_append(exchange->output, SPAN("BADCLASS invalid class id\r\n"));
    } else {
        buffer_append(exchange->output, SPAN("OK\r\n"));
        begin(exchange->session, meta_gets ? LISTING_MGDUMP : LISTING_METADUMP,
              has_items ? UINT64_MAX : 0);
    }
}

void text_cachedump(struct session_exchange *exchange, const struct text_request *request)
{
    struct span words = request->rest;
    struct span class_word = text_word(&words), most_word = text_word(&words);
    uint64_t class, most;

    if (!most_word.length)
        buffer_append(exchange->output, SPAN("CLIENT_ERROR bad command line\r\n"));
    else if (!decimal_read(class_word, &class) || !decimal_read(most_word, &most))
        buffer_append(exchange->output, TEXT_BAD_LINE);
    else if (class >= CLASSES)
        buffer_append(exchange->output, SPAN("CLIENT_ERROR Illegal slab id\r\n"));
    else
        begin(exchange->session, LISTING_CACHEDUMP, class != 1 ? 0 : most ? most : UINT64_MAX);
}
