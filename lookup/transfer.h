/*
 * Sends a request on a socket, and reads its replies. A client has one transfer, since it reads all
 * that one connection owes before it turns to the next. It belongs to the client's thread.
 *
 * Every call that returns a status returns NAL_OK, or a failure with its `cause`.
 */
#ifndef NAL_LOOKUP_TRANSFER_H
#define NAL_LOOKUP_TRANSFER_H

#include <stdbool.h>
#include <sys/uio.h>

#include "lookup/nal.h"

#define NAL_TRANSFER_BYTES (32 << 10)
/* The longest line of a reply, with its end. */
#define NAL_LINE_MAX 1024

struct nal_span {
    const char *data;
    size_t length;
};

struct nal_transfer {
    int fd;
    uint32_t timeout_ms; /* for each wait */
    bool sent;           /* the kernel has taken some of the request */
    size_t start, end;   /* what has been received and not yet read */
    char cause[120];
    char bytes[NAL_TRANSFER_BYTES];
};

void nal_transfer_begin(struct nal_transfer *transfer, int fd, uint32_t timeout_ms);

/* Uses up `pieces`. It also waits for the socket to connect. */
enum nal_status nal_transfer_send(struct nal_transfer *transfer, struct iovec *pieces,
                                  size_t count);

/* The next line, without its end. It is valid until the next call. */
enum nal_status nal_transfer_line(struct nal_transfer *transfer, struct nal_span *line);
/* The next `length` bytes, which a line's end must follow. *block ends with a NUL byte, and is the
 * caller's to free. */
enum nal_status nal_transfer_block(struct nal_transfer *transfer, size_t length, char **block);
/* After the last reply. It fails if the server has sent more. */
enum nal_status nal_transfer_end(struct nal_transfer *transfer);

/* These set the cause, and return the failure. The second takes its text from the server. */
enum nal_status nal_transfer_fail(struct nal_transfer *transfer, int number);
enum nal_status nal_transfer_quote(struct nal_transfer *transfer, enum nal_status status,
                                   const char *preface, struct nal_span line);

#endif
