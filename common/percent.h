/* Any bytes as printable ASCII, with %XX for each of the others. */
#ifndef NAL_COMMON_PERCENT_H
#define NAL_COMMON_PERCENT_H

#include <sys/types.h>

#include "common/span.h"

#define PERCENT_ENCODED_MAX(length) (3 * (length))

/* Which bytes stay as they are. */
enum percent_style {
    PERCENT_READABLE, /* all of printable ASCII but the blank and '%' */
    PERCENT_URI,      /* the unreserved characters of RFC 3986 */
};

/* Writes no NUL. Returns the position after the text. */
char *percent_encode(char *to, struct span bytes, enum percent_style style);
/* Returns the count of bytes, or -1 if the text is malformed or stands for more than `room`. */
ssize_t percent_decode(struct span text, char *to, size_t room);

#endif
