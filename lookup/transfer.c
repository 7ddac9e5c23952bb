#include "lookup/transfer.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/socket.h>
#include <time.h>

void nal_transfer_begin(struct nal_transfer *transfer, int fd, uint32_t timeout_ms)
{
    transfer->fd = fd;
    transfer->timeout_ms = timeout_ms;
    transfer->sent = false;
    transfer->start = transfer->end = 0;
}

enum nal_status nal_transfer_fail(struct nal_transfer *transfer, int number)
{
    char text[sizeof transfer->cause];
    snprintf(transfer->cause, sizeof transfer->cause, "%s", strerror_r(number, text, sizeof text));
    if (number == ENOMEM)
        return NAL_NO_MEMORY;
    return number == ETIMEDOUT ? NAL_TIMEOUT : NAL_DISCONNECTED;
}

enum nal_status nal_transfer_quote(struct nal_transfer *transfer, enum nal_status status,
                                   const char *preface, struct nal_span line)
{
    /* The server's bytes must not break a line of the caller's log. */
    int length = 0;
    while ((size_t)length < line.length && line.data[length] >= ' ' && line.data[length] <= '~')
        length++;
    snprintf(transfer->cause, sizeof transfer->cause, "%s%.*s", preface, length, line.data);
    return status;
}

static enum nal_status broken(struct nal_transfer *transfer, const char *cause)
{
    return nal_transfer_quote(transfer, NAL_DISCONNECTED, cause, (struct nal_span){"", 0});
}

static int64_t now_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000LL + now.tv_nsec / 1000000;
}

/* After a send or a receive that has failed. A signal neither ends the wait nor lengthens it. */
static enum nal_status await(struct nal_transfer *transfer, short event)
{
    if (errno != EAGAIN && errno != EINTR)
        return nal_transfer_fail(transfer, errno);

    int64_t left_ms = transfer->timeout_ms, until_ms = now_ms() + left_ms;
    for (;;) {
        int ready = poll(&(struct pollfd){.fd = transfer->fd, .events = event}, 1, (int)left_ms);
        if (ready > 0)
            return NAL_OK;
        if (ready == 0 || errno != EINTR)
            return nal_transfer_fail(transfer, ready ? errno : ETIMEDOUT);
        left_ms = until_ms - now_ms();
        left_ms = MAX(left_ms, 0);
    }
}

static void skip_sent(struct msghdr *message, size_t sent)
{
    while (message->msg_iovlen && sent >= message->msg_iov->iov_len) {
        sent -= message->msg_iov++->iov_len;
        message->msg_iovlen--;
    }
    if (message->msg_iovlen) {
        message->msg_iov->iov_base = (char *)message->msg_iov->iov_base + sent;
        message->msg_iov->iov_len -= sent;
    }
}

enum nal_status nal_transfer_send(struct nal_transfer *transfer, struct iovec *pieces, size_t count)
{
    struct msghdr message = {.msg_iov = pieces, .msg_iovlen = count};
    enum nal_status status = NAL_OK;
    while (status == NAL_OK && message.msg_iovlen) {
        ssize_t sent = sendmsg(transfer->fd, &message, MSG_NOSIGNAL);
        if (sent < 0) {
            status = await(transfer, POLLOUT);
        } else {
            transfer->sent = true;
            skip_sent(&message, (size_t)sent);
        }
    }
    return status;
}

/* Adds what it has received to *count. */
static enum nal_status receive(struct nal_transfer *transfer, char *room, size_t size,
                               size_t *count)
{
    ssize_t received;
    while ((received = recv(transfer->fd, room, size, 0)) < 0) {
        enum nal_status status = await(transfer, POLLIN);
        if (status != NAL_OK)
            return status;
    }
    *count += (size_t)received;
    return received ? NAL_OK : broken(transfer, "the server closed the connection");
}

static enum nal_status refill(struct nal_transfer *transfer)
{
    transfer->end -= transfer->start;
    memmove(transfer->bytes, transfer->bytes + transfer->start, transfer->end);
    transfer->start = 0;
    return receive(transfer, transfer->bytes + transfer->end, NAL_TRANSFER_BYTES - transfer->end,
                   &transfer->end);
}

enum nal_status nal_transfer_line(struct nal_transfer *transfer, struct nal_span *line)
{
    for (;;) {
        const char *start = transfer->bytes + transfer->start;
        size_t length = MIN(transfer->end - transfer->start, NAL_LINE_MAX);
        const char *newline = memchr(start, '\n', length);
        if (newline) {
            length = (size_t)(newline - start);
            transfer->start += length + 1;
            *line = (struct nal_span){start, length - (length && newline[-1] == '\r')};
            return NAL_OK;
        }
        if (length == NAL_LINE_MAX)
            return broken(transfer, "a reply has a line that is too long");

        enum nal_status status = refill(transfer);
        if (status != NAL_OK)
            return status;
    }
}

/* The rest of a long block goes straight to its place, and a short one comes with what follows. */
static enum nal_status read_exactly(struct nal_transfer *transfer, char *to, size_t length)
{
    enum nal_status status = NAL_OK;
    for (size_t done = 0; done < length && status == NAL_OK;) {
        size_t part = MIN(transfer->end - transfer->start, length - done);
        if (part) {
            memcpy(to + done, transfer->bytes + transfer->start, part);
            transfer->start += part;
            done += part;
        } else if (length - done >= NAL_TRANSFER_BYTES) {
            status = receive(transfer, to + done, length - done, &done);
        } else {
            status = refill(transfer);
        }
    }
    return status;
}

enum nal_status nal_transfer_block(struct nal_transfer *transfer, size_t length, char **block)
{
    char *bytes = malloc(length + 2);
    if (!bytes)
        return nal_transfer_fail(transfer, ENOMEM);

    enum nal_status status = read_exactly(transfer, bytes, length + 2);
    if (status == NAL_OK && memcmp(bytes + length, "\r\n", 2) != 0)
        status = broken(transfer, "a value is longer than its reply says");
    if (status != NAL_OK) {
        free(bytes);
        return status;
    }
    bytes[length] = '\0';
    *block = bytes;
    return NAL_OK;
}

enum nal_status nal_transfer_end(struct nal_transfer *transfer)
{
    return transfer->start == transfer->end
               ? NAL_OK
               : broken(transfer, "the server sent more than it was asked for");
}
