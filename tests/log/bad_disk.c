/*
 * Faults, which the linker puts between the agent and its disk. A test sets one by making a file
 * beside the log's folder, and lifts it by removing the file:
 *
 *   FOLDER.CALL.hangs   the call does not return yet. FOLDER.CALL.hung is made when it is there.
 *   FOLDER.CALL.fails   it fails: a write for lack of room, and the others with an I/O error.
 *
 * CALL is write, sync or unlink. The file that NAL_TEST_BOOT_ID names stands for the boot's id.
 */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/uio.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/file.h"

#define REAL(name) __asm__("__real_" #name)
#define WRAP(name) __asm__("__wrap_" #name)
#define LOOK_EVERY_US 2000

ssize_t real_write(int fd, const struct iovec *pieces, int count, off_t at) REAL(pwritev);
ssize_t trap_write(int fd, const struct iovec *pieces, int count, off_t at) WRAP(pwritev);
int real_sync_data(int fd) REAL(fdatasync);
int trap_sync_data(int fd) WRAP(fdatasync);
int real_sync(int fd) REAL(fsync);
int trap_sync(int fd) WRAP(fsync);
int real_unlink(int folder, const char *name, int flags) REAL(unlinkat);
int trap_unlink(int folder, const char *name, int flags) WRAP(unlinkat);
int real_read(const char *path, size_t limit, struct buffer *content, struct error *error)
    REAL(file_read);
int trap_read(const char *path, size_t limit, struct buffer *content, struct error *error)
    WRAP(file_read);

struct trap_path {
    char text[PATH_MAX + 32];
};

static struct trap_path trap_path(const char *folder, const char *call, const char *kind)
{
    struct trap_path path;

    snprintf(path.text, sizeof path.text, "%s.%s.%s", folder, call, kind);
    return path;
}

/* `fd` is the log's folder, or a file in it. */
static bool fails(int fd, const char *call, int cause)
{
    char link[32], folder[PATH_MAX] = "";

    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    if (readlink(link, folder, sizeof folder - 1) < 0)
        return false;

    char *name = strstr(folder, "/nal-log.");

    if (name)
        *name = '\0';
    while (access(trap_path(folder, call, "hangs").text, F_OK) == 0) {
        int mark = open(trap_path(folder, call, "hung").text, O_WRONLY | O_CREAT, 0600);

        if (mark >= 0)
            close(mark);
        clock_sleep_us(LOOK_EVERY_US);
    }

    bool set = access(trap_path(folder, call, "fails").text, F_OK) == 0;

    errno = cause;
    return set;
}

ssize_t trap_write(int fd, const struct iovec *pieces, int count, off_t at)
{
    return fails(fd, "write", ENOSPC) ? -1 : real_write(fd, pieces, count, at);
}

int trap_sync_data(int fd)
{
    return fails(fd, "sync", EIO) ? -1 : real_sync_data(fd);
}

int trap_sync(int fd)
{
    return fails(fd, "sync", EIO) ? -1 : real_sync(fd);
}

int trap_unlink(int folder, const char *name, int flags)
{
    return fails(folder, "unlink", EIO) ? -1 : real_unlink(folder, name, flags);
}

int trap_read(const char *path, size_t limit, struct buffer *content, struct error *error)
{
    const char *boot = getenv("NAL_TEST_BOOT_ID");

    return real_read(boot && strstr(path, "/boot_id") ? boot : path, limit, content, error);
}
