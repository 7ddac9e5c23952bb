#include "common/log.h"

#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "common/clock.h"

#define LINE_BYTES 1024

/* Keys and names come from users: a newline in one must not start a forged line. */
static void escape(char *to, const char *from)
{
    for (; *from; from++) {
        unsigned char byte = *from;

        if (byte < 0x20 || byte == 0x7f)
            to += sprintf(to, "\\x%02x", byte);
        else
            *to++ = (char)byte;
    }
    *to = '\0';
}

/* systemd names the journal's stream in the environment, which a redirected child inherits too. */
static bool goes_to_journal(void)
{
    const char *named = getenv("JOURNAL_STREAM");
    struct stat status;
    char own[48];

    if (!named || fstat(STDERR_FILENO, &status) < 0)
        return false;
    snprintf(own, sizeof own, "%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
    return strcmp(named, own) == 0;
}

void log_fatal(const char *program, const struct error *error)
{
    if (goes_to_journal())
        log_error("%s", error->text);
    else
        fprintf(stderr, "%s: %s\n", program, error->text);
}

void log_write(enum log_level level, const char *format, ...)
{
    static const char *const names[] = {
        [LOG_LEVEL_ERROR] = "error", [LOG_LEVEL_WARNING] = "warning", [LOG_LEVEL_INFO] = "info"};
    char message[LINE_BYTES], escaped[4 * LINE_BYTES], stamp[32];
    int64_t now_ms = clock_unix_ms();
    time_t seconds = now_ms / 1000;
    struct tm utc;
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    escape(escaped, message);
    if (goes_to_journal()) {
        fprintf(stderr, "<%d>%s\n", level, escaped);
        return;
    }
    strftime(stamp, sizeof stamp, "%Y-%m-%dT%H:%M:%S", gmtime_r(&seconds, &utc));
    fprintf(stderr, "%s.%03dZ %s: %s\n", stamp, (int)(now_ms % 1000), names[level], escaped);
}
