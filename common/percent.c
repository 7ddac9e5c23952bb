#include "common/percent.h"

#include <ctype.h>
#include <stdlib.h>

static bool stays(unsigned char byte, enum percent_style style)
{
    if (byte <= ' ' || byte >= 0x7f || byte == '%')
        return false;
    return style == PERCENT_READABLE || isalnum(byte) || strchr("-._~", byte);
}

char *percent_encode(char *to, struct span bytes, enum percent_style style)
{
    static const char digits[] = "0123456789ABCDEF";

    for (size_t i = 0; i < bytes.length; i++) {
        unsigned char byte = bytes.data[i];

        if (stays(byte, style)) {
            *to++ = (char)byte;
        } else {
            *to++ = '%';
            *to++ = digits[byte >> 4];
            *to++ = digits[byte & 0xf];
        }
    }
    return to;
}

ssize_t percent_decode(struct span text, char *to, size_t room)
{
    size_t length = 0, i = 0;

    for (; i < text.length && length < room; i++, length++) {
        to[length] = text.data[i];
        if (text.data[i] != '%')
            continue;
        if (i + 2 >= text.length || !isxdigit((unsigned char)text.data[i + 1]) ||
            !isxdigit((unsigned char)text.data[i + 2]))
            return -1;
        to[length] = (char)strtol((char[]){text.data[i + 1], text.data[i + 2], 0}, NULL, 16);
        i += 2;
    }
    return i == text.length ? (ssize_t)length : -1;
}
