/* The text protocols, classic and meta: a line of words, and after some a value. */
#ifndef NAL_ENGINE_BUILTIN_PROTOCOL_TEXT_H
#define NAL_ENGINE_BUILTIN_PROTOCOL_TEXT_H

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include "cacheagent/engine/builtin/protocol/cache.h"
#include "common/decimal.h"

#define TEXT_UNKNOWN SPAN("ERROR\r\n")
#define TEXT_BAD_LINE SPAN("CLIENT_ERROR bad command line format\r\n")
#define TEXT_BAD_EXPTIME SPAN("CLIENT_ERROR invalid exptime argument\r\n")
#define TEXT_BAD_CHUNK SPAN("CLIENT_ERROR bad data chunk\r\n")

struct text_request {
    const struct text_command *command;
    const char *start;
    const char *end;       /* after the line's end, or where a line that is too long was cut */
    bool cut;              /* the line goes on */
    struct span arguments; /* all that follows the command's name */
    struct span rest;      /* all that follows the first argument */
    struct store_key key;  /* the first argument, perhaps empty; hashed for TEXT_KEYED */
};

/* Called with the input at request->end. */
typedef void text_handler(struct session_exchange *exchange, const struct text_request *request);

enum text_trait {
    TEXT_KEYED = 1,
    TEXT_ANY_LENGTH = 2,
    TEXT_LOOKS_AHEAD = 4, /* its handler parses the lines that follow by itself */
};

struct text_command {
    struct span name;
    text_handler *handler;
    uint8_t traits;
    uint8_t variant;     /* for the handler */
    uint8_t length_word; /* which word after the key is the length of a value; 0 for no value */
};

enum text_retrieval_variant {
    TEXT_WITH_CAS = 1,
    TEXT_TOUCH = 2,
};

/* Steps of session_run. */
void text_serve(struct session_exchange *exchange);
void text_resume_retrieval(struct session_exchange *exchange);
void text_resume_listing(struct session_exchange *exchange);

/* Serves the input if it is exactly one classic command that changes one key, and refuses it
 * otherwise. */
void text_serve_one_write(struct session_exchange *exchange);

/* The second word, if the input starts with a short line. */
struct span text_first_key(struct span input);

text_handler text_retrieve;
/* For a `get` of exactly one key, of a valid length. */
text_handler text_get_one;
text_handler text_crawl, text_cachedump;
text_handler text_store, text_delete, text_add_delta, text_touch, text_flush, text_verbosity;

/* The classic reply. */
struct span text_outcome(enum cache_outcome outcome);

/* The length of a value, as given in a request line. */
static inline bool text_read_length(struct span word, uint32_t *length)
{
    int64_t number;

    if (!decimal_read_signed(word, &number) || number < 0 || number > INT32_MAX - 2)
        return false;
    *length = number;
    return true;
}

enum text_value {
    TEXT_VALUE_TAKEN,
    TEXT_VALUE_AWAITED, /* the request is back in the input, and will be handled again */
    TEXT_VALUE_UNENDED, /* taken, but what follows it is no line end */
};

enum text_value text_take_value(struct session_exchange *exchange,
                                const struct text_request *request, uint32_t length,
                                struct span *value);

/* For room from exchange_reserve: ends a hit's line with its numbers, and adds its value. */
static inline void text_put_item(struct session_exchange *exchange, char *to,
                                 const struct item *item, bool with_cas)
{
    *to++ = ' ';
    to = decimal_write(to, item->flags);
    *to++ = ' ';
    to = decimal_write(to, item->value.length);
    if (with_cas) {
        *to++ = ' ';
        to = decimal_write(to, item->cas);
    }
    to = exchange_put_value(exchange, exchange_copy(to, SPAN("\r\n")), item->value);
    exchange_commit(exchange, exchange_copy(to, SPAN("\r\n")));
}

/* The first space or control character from `at` on, or `end`. */
static inline const char *text_find_blank(const char *at, const char *end)
{
#ifdef __SSE2__
    for (; (size_t)(end - at) >= sizeof(__m128i); at += sizeof(__m128i)) {
        __m128i bytes = _mm_loadu_si128((const __m128i *)at);
        unsigned blanks =
            _mm_movemask_epi8(_mm_cmpeq_epi8(_mm_min_epu8(bytes, _mm_set1_epi8(' ')), bytes));

        if (blanks)
            return at + __builtin_ctz(blanks);
    }
#endif
    while (at < end && (unsigned char)*at > ' ')
        at++;
    return at;
}

/* Takes the next word off *words; empty at the end. */
static inline struct span text_word(struct span *words)
{
    const char *start = words->data;
    const char *end = start + words->length;

    while (start < end && *start == ' ')
        start++;

    const char *space = start < end ? memchr(start, ' ', end - start) : NULL;
    const char *stop = space ? space : end;

    *words = span_of(stop, end - stop);
    return span_of(start, stop - start);
}

/* The same, and faster for a few bytes, such as a name, a number or a flag. */
static inline struct span text_short_word(struct span *words)
{
    const char *start = words->data;
    const char *end = start + words->length;

    while (start < end && *start == ' ')
        start++;

    const char *stop = start;

    while (stop < end && *stop != ' ')
        stop++;
    *words = span_of(stop, end - stop);
    return span_of(start, stop - start);
}

/* What lies between `start` and a line's '\n', less the '\r' that may come first. */
static inline struct span text_line(const char *start, const char *newline)
{
    return span_of(start, newline - start - (newline > start && newline[-1] == '\r'));
}

/* The words of an unfinished line that are known to be whole. */
static inline struct span text_whole_words(struct span part)
{
    const char *space = memrchr(part.data, ' ', part.length);

    return span_of(part.data, space ? space + 1 - part.data : 0);
}

#endif
