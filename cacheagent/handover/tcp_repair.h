/*
 * A live TCP connection as a value, and back again (TCP_REPAIR). A socket in repair mode closes
 * without a word to its peer.
 *
 * Only what was sent and not acknowledged goes back into the kernel. What the socket had not yet
 * sent, or the agent not yet read, is for the caller to put with its own buffers.
 *
 * The kernel has no way to restore ECN, so a connection goes on without it. Nor can it be told the
 * round-trip time, without which it waits a second or more before it repeats a lost segment. So a
 * rebuilt socket is made to believe that the last acknowledged byte is still in flight, and takes
 * the time until that is acknowledged once more as its first sample.
 */
#ifndef NAL_HANDOVER_TCP_REPAIR_H
#define NAL_HANDOVER_TCP_REPAIR_H

#include "cacheagent/net/tcp_segment.h"
#include "common/buffer.h"

/* TCPI_OPT_USEC_TS, which came with Linux 6.7: the timestamps count microseconds. */
#define TCP_OPTION_MICROSECONDS 64
#define TCP_IP_HEADER_BYTES 40
/* A dormant connection's old socket goes on answering keep-alive probes, and the peer drops any
 * later segment with an earlier timestamp. So the new socket's clock is set ahead by this much. */
#define TCP_DORMANT_LEAD_MS 1000

struct tcp_image {
    struct endpoint peer;
    uint32_t send_sequence;    /* of the first byte of `unacknowledged` */
    uint32_t receive_sequence; /* of the next byte to come, past the peer's FIN */
    uint32_t timestamp;
    uint16_t mss;            /* the peer's limit for our segments */
    uint16_t advertised_mss; /* ours for the peer's, which cannot be taken back; 0 if unknown */
    uint8_t options;         /* TCPI_OPT_ bits */
    uint8_t send_scale;
    uint8_t receive_scale;
    bool peer_closed;
    bool owes_ack; /* the peer may be waiting for an acknowledgement or a wider window */
    struct tcp_repair_window window;
    struct span unacknowledged;
};

/* Views into the caller's scratch buffer, as is image->unacknowledged. */
struct tcp_leftovers {
    struct span unsent;
    struct span unread;
};

enum tcp_dump {
    TCP_DUMP_FAILED = -1,
    TCP_DUMP_OVER, /* the connection has ended, and there is nothing to carry */
    TCP_DUMP_DONE,
};

enum tcp_rebuild {
    TCP_REBUILD_FAILED = -1,
    TCP_REBUILD_DONE,
    TCP_REBUILD_PORTS_TAKEN, /* another socket has the same addresses and ports */
};

/* Fails, with the cause, where this host cannot hand connections over. */
int tcp_repair_probe(struct error *error);

/* For a socket whose address has left the host. It keeps all it has and, unless this fails, stays
 * in repair mode and sends nothing more. A FIN that it has queued is left out: shut the new socket
 * down again. The caller fills in image->peer. */
enum tcp_dump tcp_repair_dump(int fd, struct tcp_image *image, struct tcp_leftovers *leftovers,
                              struct buffer *scratch, struct error *error);
/* For a socket whose address is still here. False, and no change, unless it has nothing under way.
 * In repair mode it goes on receiving, but it cannot be read or written before tcp_repair_end, and
 * it sends nothing once the address has left. The image's timestamp has the lead. */
bool tcp_repair_dump_dormant(int fd, struct tcp_image *image);
/* Returns a blank socket in repair mode. `local` need not be this host's yet. */
int tcp_repair_open(struct endpoint local, struct error *error);
/* Makes a blank socket the connection. It stays in repair mode; after a failure, close it. */
enum tcp_rebuild tcp_repair_rebuild(int fd, const struct tcp_image *image, struct error *error);
/* The same, for a socket that may have to wait long for its address, and sends nothing until then.
 * That rules out the early round-trip sample, so it needs none of the segments below. */
enum tcp_rebuild tcp_repair_rebuild_dormant(int fd, const struct tcp_image *image,
                                            struct error *error);
/* Keeps a socket from sending while its address is not on this host. */
bool tcp_repair_mute(int fd);
/* Leaves repair mode, and lets the socket send again. Harmless for a socket that is not in it. */
void tcp_repair_end(int fd);
/* Makes the options and the timestamp mean the same to every kernel. */
void tcp_image_normalize(struct tcp_image *image);

/* The rest are segments to inject once the rebuilt socket is out of repair mode. */

/* Gives it its first round-trip sample, in the peer's name. */
struct tcp_segment tcp_repair_first_ack(struct endpoint local, const struct tcp_image *image);
/* Has the peer itself do that, by sending it the byte that it has already. */
struct tcp_segment tcp_repair_first_ack_prompt(struct endpoint local,
                                               const struct tcp_image *image);
/* Has the socket send an acknowledgement. */
struct tcp_segment tcp_repair_ack_prompt(struct endpoint local, const struct tcp_image *image);

#endif
