/* A terminal that is redrawn a frame at a time. If the output is no terminal, frames are printed
 * one after the other, whole and without escapes. */
#ifndef NAL_CONTROLLER_NALCTL_SCREEN_H
#define NAL_CONTROLLER_NALCTL_SCREEN_H

#include <stdbool.h>
#include <stdint.h>

#include "common/error.h"

#define SCREEN_COLUMNS_MAX 512

struct screen {
    bool live;
    int columns, rows_left;
};

enum screen_style {
    SCREEN_PLAIN,
    SCREEN_HEADING,
    SCREEN_ALARM,
};

/* A live screen takes the terminal over, and gives it back on closing or on a signal. */
void screen_open(struct screen *screen, bool may_be_live);
void screen_close(const struct screen *screen);

void screen_begin(struct screen *screen);
/* Cut to the width. Every byte that is not printable ASCII shows as '?'. */
void screen_line(struct screen *screen, enum screen_style style, const char *format, ...)
    PRINTF_LIKE(3);
/* The same, but a long text goes on in further rows, which are indented. */
void screen_wrapped(struct screen *screen, enum screen_style style, const char *format, ...)
    PRINTF_LIKE(3);
void screen_end(const struct screen *screen);
/* Ends early on a key or a new size. False if the user pressed q, or the output is gone. */
bool screen_wait(const struct screen *screen, uint64_t ms);

#endif
