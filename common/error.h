/*
 * The one error convention. A function that can fail returns 0 or -1 (or a pointer or NULL) and
 * takes a struct error last. The layer that fails states the cause; each caller puts its own
 * context in front: "move 10.200.0.7 to node2: add alias on eth0: needs CAP_NET_ADMIN".
 */
#ifndef NAL_COMMON_ERROR_H
#define NAL_COMMON_ERROR_H

#define ERROR_TEXT_MAX 768
#define PRINTF_LIKE(format_at) __attribute__((format(printf, format_at, (format_at) + 1)))
/* The two arguments for a format such as "%zu key%s" or "%u address%s". Both use `count` twice. */
#define COUNTED(count) (count), ((count) == 1 ? "" : "s")
#define COUNTED_ES(count) (count), ((count) == 1 ? "" : "es")

struct error {
    char text[ERROR_TEXT_MAX];
};

void error_format(struct error *error, const char *format, ...) PRINTF_LIKE(2);
void error_format_errno(struct error *error, const char *format, ...) PRINTF_LIKE(2);
void error_prefix(struct error *error, const char *format, ...) PRINTF_LIKE(2);

static inline int error_failed(void)
{
    return -1;
}

/* Each is -1, for `return error_set(...)`. Macros, so that compilers and analyzers see that. */
#define error_set(...) (error_format(__VA_ARGS__), error_failed())
/* Appends ": " and errno's text. errno is preserved. */
#define error_errno(...) (error_format_errno(__VA_ARGS__), error_failed())
/* Puts "context: " in front of the error's text. */
#define error_wrap(...) (error_prefix(__VA_ARGS__), error_failed())

#endif
