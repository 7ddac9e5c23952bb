#include "controller/nalctl/screen.h"

#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#include "common/span.h"

#define TAKE "\033[?1049h\033[?25l" /* the alternate screen, without a cursor */
#define GIVE_BACK "\033[?25h\033[?1049l"
#define PRINTED_COLUMNS 120
#define WRAP_INDENT 4

/* Signal handlers need them. */
static struct termios usual;
static bool reads_keys;

static void switch_terminal(bool taken)
{
    struct span escapes = taken ? SPAN(TAKE) : SPAN(GIVE_BACK);
    struct termios mode = usual;

    if (taken) {
        mode.c_lflag &= ~(ICANON | ECHO);
        mode.c_cc[VMIN] = 1;
    }
    if (reads_keys)
        tcsetattr(STDIN_FILENO, TCSANOW, &mode);
    if (write(STDOUT_FILENO, escapes.data, escapes.length) < 0)
        return;
}

static void on_signal(int number)
{
    if (number == SIGWINCH)
        return; /* it has ended the wait */
    switch_terminal(false);
    if (number == SIGTSTP) {
        raise(SIGSTOP);
        switch_terminal(true);
    } else {
        signal(number, SIG_DFL);
        raise(number);
    }
}

void screen_open(struct screen *screen, bool may_be_live)
{
    static const int signals[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP, SIGWINCH};
    const char *kind = getenv("TERM");

    screen->live = may_be_live && isatty(STDOUT_FILENO) && !(kind && strcmp(kind, "dumb") == 0);
    if (!screen->live)
        return;
    reads_keys = tcgetattr(STDIN_FILENO, &usual) == 0;
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        sigaction(signals[i], &(struct sigaction){.sa_handler = on_signal, .sa_flags = SA_RESTART},
                  NULL);
    setvbuf(stdout, NULL, _IOFBF, 1 << 16);
    switch_terminal(true);
}

void screen_close(const struct screen *screen)
{
    if (screen->live)
        switch_terminal(false);
}

void screen_begin(struct screen *screen)
{
    struct winsize size = {0};

    ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
    screen->columns = size.ws_col ? size.ws_col : PRINTED_COLUMNS;
    if (screen->columns > SCREEN_COLUMNS_MAX)
        screen->columns = SCREEN_COLUMNS_MAX;
    screen->rows_left = !screen->live ? INT_MAX : size.ws_row ? size.ws_row : 24;
    if (screen->live)
        fputs("\033[H", stdout);
}

void screen_line(struct screen *screen, enum screen_style style, const char *format, ...)
{
    static const char *const escapes[] = {
        [SCREEN_PLAIN] = "", [SCREEN_HEADING] = "\033[7m", [SCREEN_ALARM] = "\033[1;31m"};
    char line[SCREEN_COLUMNS_MAX + 1];
    va_list arguments;

    if (screen->rows_left == 0)
        return;
    screen->rows_left--;
    va_start(arguments, format);
    vsnprintf(line, screen->live ? (size_t)screen->columns + 1 : sizeof line, format, arguments);
    va_end(arguments);
    for (char *at = line; *at; at++)
        if (*at < ' ' || *at > '~')
            *at = '?';
    if (screen->live)
        printf("%s%-*s\033[m%s", escapes[style], screen->columns, line,
               screen->rows_left ? "\n" : "");
    else
        puts(line);
}

void screen_wrapped(struct screen *screen, enum screen_style style, const char *format, ...)
{
    char text[SCREEN_COLUMNS_MAX + 1];
    const char *rest = text;
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    for (int indent = 0; *rest && screen->rows_left; indent = WRAP_INDENT) {
        size_t length = strlen(rest);
        size_t room =
            screen->live && screen->columns > indent ? (size_t)(screen->columns - indent) : length;
        const char *blank = length > room ? memrchr(rest, ' ', room + 1) : NULL;

        if (length > room)
            length = blank && blank > rest ? (size_t)(blank - rest) : room;
        screen_line(screen, style, "%*s%.*s", indent, "", (int)length, rest);
        rest += length + strspn(rest + length, " ");
    }
}

void screen_end(const struct screen *screen)
{
    if (screen->live && screen->rows_left)
        fputs("\033[J", stdout);
    fflush(stdout);
}

bool screen_wait(const struct screen *screen, uint64_t ms)
{
    struct pollfd keys = {reads_keys ? STDIN_FILENO : -1, POLLIN, 0};
    char key;

    if (!screen->live)
        putchar('\n');
    if (ferror(stdout))
        return false;
    return poll(&keys, 1, (int)ms) <= 0 ||
           (read(STDIN_FILENO, &key, 1) == 1 && key != 'q' && key != 'Q');
}
