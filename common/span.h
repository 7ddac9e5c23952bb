/* Bytes that someone else owns: a pointer and a length, passed by value, never NUL-terminated. */
#ifndef NAL_COMMON_SPAN_H
#define NAL_COMMON_SPAN_H

#include <stdbool.h>
#include <stddef.h>
#include <string.h>

struct span {
    const char *data;
    size_t length;
};

/* For string literals only. */
#define SPAN(literal) ((struct span){"" literal, sizeof(literal) - 1})

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/* The struct of which `pointer` is that member. */
#define CONTAINER_OF(pointer, type, member)                                                        \
    ((type *)&((char *)(pointer))[0 - (ptrdiff_t)offsetof(type, member)])

static inline struct span span_of(const void *data, size_t length)
{
    return (struct span){data, length};
}

static inline struct span span_of_string(const char *string)
{
    return span_of(string, strlen(string));
}

static inline bool span_equal(struct span a, struct span b)
{
    return a.length == b.length && (a.length == 0 || memcmp(a.data, b.data, a.length) == 0);
}

/* `count` must not exceed the length. */
static inline struct span span_skip(struct span span, size_t count)
{
    return count ? span_of(span.data + count, span.length - count) : span;
}

#endif
