#include "common/reload_request.h"

#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/quantity.h"
#include "common/span.h"

#define GREETING "nal-reload/1\n"

static struct sockaddr_un address_of(pid_t daemon)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};

    snprintf(address.sun_path + 1, sizeof address.sun_path - 1, "nal-reload/%d", daemon);
    return address;
}

static struct ucred peer_of(int fd)
{
    struct ucred peer = {.pid = -1, .uid = (uid_t)-1};

    getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer});
    return peer;
}

void reload_answer(const struct error *not_taken)
{
    struct sockaddr_un address = address_of(getpid());
    int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    char message[sizeof GREETING + sizeof not_taken->text];
    int length = snprintf(message, sizeof message, GREETING "%s", not_taken->text);

    if (fd < 0)
        return;
    /* Any user can take the name, and an error may quote the config. */
    if (connect(fd, (struct sockaddr *)&address, sizeof address) == 0 &&
        (peer_of(fd).uid == 0 || peer_of(fd).uid == geteuid()))
        send(fd, message, length, MSG_NOSIGNAL);
    close(fd);
}

static bool await_input(int fd, int64_t until_ms)
{
    int64_t left_ms = until_ms - clock_now_ms();

    return left_ms > 0 && poll(&(struct pollfd){fd, POLLIN, 0}, 1, (int)left_ms) > 0;
}

static int await_answer(int listener, pid_t daemon, struct error *error)
{
    int64_t until_ms = clock_now_ms() + RELOAD_WAIT_MS;

    while (await_input(listener, until_ms)) {
        char message[sizeof GREETING + sizeof error->text] = "";
        const char *text = message + strlen(GREETING);
        int fd = accept4(listener, NULL, NULL, SOCK_CLOEXEC);

        if (fd < 0)
            return error_errno(error, "hear from process %d", daemon);
        if (peer_of(fd).pid == daemon && await_input(fd, until_ms))
            recv(fd, message, sizeof message - 1, 0);
        close(fd);
        if (strncmp(message, GREETING, strlen(GREETING)) == 0)
            return *text ? error_set(error, "%s", text) : 0;
    }
    return error_set(error,
                     "process %d got SIGHUP, but has not answered within %d s; a daemon of version "
                     "0.1 never does, so see its log",
                     daemon, RELOAD_WAIT_MS / 1000);
}

int reload_request(const char *pid_text, struct error *error)
{
    uint64_t number;

    if (quantity_parse_count(pid_text, 1, INT_MAX, &number, error) < 0)
        return error_wrap(error, "--reload takes the daemon's process id");

    pid_t daemon = (pid_t)number;
    struct sockaddr_un address = address_of(daemon);
    int listener = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
    int result;

    if (listener < 0 || bind(listener, (struct sockaddr *)&address, sizeof address) < 0 ||
        listen(listener, 8) < 0)
        result = error_errno(error, "wait for process %d; another reload may be under way", daemon);
    else if (kill(daemon, SIGHUP) < 0)
        result = error_errno(error, "signal process %d", daemon);
    else
        result = await_answer(listener, daemon, error);
    if (listener >= 0)
        close(listener);
    return result;
}
