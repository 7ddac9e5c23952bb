#include "cacheagent/log/folder.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cacheagent/log/format.h"
#include "common/clock.h"
#include "common/log.h"

#define PREFIX "nal-log."
/* A killed agent holds its lock until the kernel has taken its memory back. */
#define LOCK_WAIT_MS 1000
#define LOCK_RETRY_US 10000
/* A link must not lead out of the folder, and a FIFO must not block the open. */
#define FILE_FLAGS (O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK)

struct log_name folder_segment_name(uint64_t number)
{
    struct log_name name;

    snprintf(name.text, sizeof name.text, PREFIX "%016" PRIx64, number);
    return name;
}

static int lock(int folder, const char *path, struct error *error)
{
    int64_t until_ms = clock_now_ms() + LOCK_WAIT_MS;

    while (flock(folder, LOCK_EX | LOCK_NB) < 0) {
        if (errno != EWOULDBLOCK)
            return error_errno(error, "lock the log's folder %s", path);
        if (clock_now_ms() >= until_ms)
            return error_set(
                error, "the log's folder %s is in use by another agent; give each its own", path);
        clock_sleep_us(LOCK_RETRY_US);
    }
    return 0;
}

static int check_writable(const char *path, struct error *error)
{
    struct stat status;

    if (stat(path, &status) == 0 && !S_ISDIR(status.st_mode))
        return error_set(error, "%s is no folder, so the log cannot be kept there", path);
    if (faccessat(AT_FDCWD, path, R_OK | W_OK | X_OK, AT_EACCESS) < 0)
        return error_errno(error, "keep the log in %s", path);
    return 0;
}

/* With its parents. A failure shows when the folder is opened. */
static void make(const char *path)
{
    char partial[PATH_MAX];

    for (const char *end = path; *end;) {
        end = strchrnul(end + 1, '/');
        snprintf(partial, sizeof partial, "%.*s", (int)(end - path), path);
        mkdir(partial, S_IRWXU);
    }
}

int folder_check(const char *path, struct error *error)
{
    char copy[PATH_MAX];
    char *existing = copy;

    snprintf(copy, sizeof copy, "%s", path);
    while (access(existing, F_OK) < 0 && errno == ENOENT && strlen(existing) > 1)
        existing = dirname(existing);
    if (check_writable(existing, error) == 0)
        return 0;
    return strcmp(existing, path) == 0 ? -1 : error_wrap(error, "make %s", path);
}

int folder_open(const char *path, struct error *error)
{
    if (folder_check(path, error) < 0)
        return -1;
    make(path);

    int folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (folder < 0)
        return error_errno(error, "open the log's folder %s", path);
    if (lock(folder, path, error) == 0)
        return folder;
    close(folder);
    return -1;
}

static bool may_hold_log_of(int folder, const char *identity)
{
    struct buffer bytes = {0};
    struct log_head head;
    struct error error;
    bool may = folder_read_head(folder, &bytes, &error) < 0
                   ? errno != ENOENT && errno != EINVAL
                   : log_head_read(buffer_span(&bytes), &head, &error) < 0 ||
                         strcmp(head.identity, identity) == 0;

    buffer_free(&bytes);
    return may;
}

int folder_clear_unused(const char *path, const char *identity, struct error *error)
{
    int folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int result = 0;

    if (folder < 0)
        return 0;
    if (may_hold_log_of(folder, identity) && lock(folder, path, error) == 0) {
        result = folder_void(folder, true, error);
        if (result < 0) {
            error_prefix(error, "the log in %s would bring back old values after this run", path);
        } else {
            folder_remove_outside(folder, 0, 0);
            log_info("the log is off, so the one in %s is removed", path);
        }
    }
    close(folder);
    return result;
}

int folder_open_file(int folder, const char *name, bool fresh, struct error *error)
{
    if (fresh)
        unlinkat(folder, name, 0);

    int fd = openat(folder, name, O_WRONLY | FILE_FLAGS | (fresh ? O_CREAT | O_EXCL : 0),
                    S_IRUSR | S_IWUSR);

    if (fd < 0)
        return error_errno(error, "open %s", name);
    /* An operator's copy may have opened it to others. */
    if (!fresh)
        fchmod(fd, S_IRUSR | S_IWUSR);
    return fd;
}

int folder_open_to_read(int folder, const char *name, uint64_t *size, struct error *error)
{
    int fd = openat(folder, name, O_RDONLY | FILE_FLAGS);
    struct stat status;

    if (fd < 0)
        return error_errno(error, "open it");
    if (fstat(fd, &status) == 0 && S_ISREG(status.st_mode) && status.st_uid == geteuid()) {
        posix_fadvise(fd, 0, 0, POSIX_FADV_SEQUENTIAL);
        *size = (uint64_t)status.st_size;
        return fd;
    }
    close(fd);
    error_format(error, "it is not a plain file of this user's");
    errno = EINVAL;
    return -1;
}

int folder_read_up_to(int fd, size_t length, struct buffer *out, struct error *error)
{
    while (buffer_length(out) < length) {
        size_t missing = length - buffer_length(out);
        char *room = buffer_reserve(out, missing);
        ssize_t count = room ? read(fd, room, missing) : -1;

        if (count == 0)
            break;
        if (count < 0 && (!room || errno != EINTR))
            return error_errno(error, "read it");
        buffer_commit(out, MAX(count, 0));
    }
    return 0;
}

int folder_read_head(int folder, struct buffer *out, struct error *error)
{
    uint64_t size;
    int fd = folder_open_to_read(folder, LOG_HEAD_NAME, &size, error);

    if (fd < 0)
        return -1;

    int result = folder_read_up_to(fd, LOG_HEAD_SIZE, out, error);

    close(fd);
    errno = EIO;
    return result;
}

int folder_void(int folder, bool durably, struct error *error)
{
    if (unlinkat(folder, LOG_HEAD_NAME, 0) < 0 && errno != ENOENT)
        return error_errno(error, "remove " LOG_HEAD_NAME);
    if (durably && fsync(folder) < 0)
        return error_errno(error, "sync the removal of " LOG_HEAD_NAME);
    return 0;
}

void folder_remove_range(int folder, uint64_t first, uint64_t end)
{
    for (uint64_t number = first; number < end; number++)
        unlinkat(folder, folder_segment_name(number).text, 0);
}

void folder_remove_outside(int folder, uint64_t first, uint64_t end)
{
    int fd = openat(folder, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    DIR *listing = fd < 0 ? NULL : fdopendir(fd);

    if (!listing) {
        if (fd >= 0)
            close(fd);
        return;
    }
    for (const struct dirent *each; (each = readdir(listing));) {
        if (strncmp(each->d_name, PREFIX, strlen(PREFIX)) != 0)
            continue;

        uint64_t number = strtoull(each->d_name + strlen(PREFIX), NULL, 16);

        if (strcmp(each->d_name, folder_segment_name(number).text) == 0 &&
            (number < first || number >= end))
            unlinkat(folder, each->d_name, 0);
    }
    closedir(listing);
}
