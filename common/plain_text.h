/* Text from users and peers, made safe for JSON and for a terminal. */
#ifndef NAL_COMMON_PLAIN_TEXT_H
#define NAL_COMMON_PLAIN_TEXT_H

#include <stdio.h>

/* Each byte that is not printable ASCII becomes '?'. Text that was cut short may end inside a
 * character, which JSON cannot carry. */
static inline void plain_text_copy(char *to, size_t size, const char *from)
{
    snprintf(to, size, "%s", from);
    for (; *to; to++)
        if ((unsigned char)*to > 0x7e || *to < ' ')
            *to = '?';
}

#endif
