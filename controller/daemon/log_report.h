/* What an agent says of its log, in a hello and in the reply to a poll. */
#ifndef NAL_CONTROLLER_DAEMON_LOG_REPORT_H
#define NAL_CONTROLLER_DAEMON_LOG_REPORT_H

#include <jansson.h>

#include "common/buffer.h"
#include "controller/core/cluster.h"

/* As of the last poll. All zero is a node without a log. */
struct log_report {
    char mode[8];
    char fault[256];   /* why it is not being written, or empty */
    char dropped[256]; /* why the last start restored nothing, or empty */
    json_int_t bytes, limit, unlogged, trims;
};

/* Holds what a struct cluster_log_hello points to. */
struct log_hello_room {
    struct cluster_view view;
    struct buffer offers;
};

/* What is malformed is left out, which costs only misses. Free the room afterwards. */
struct cluster_log_hello log_hello_decode(json_t *body, uint32_t block_sets,
                                          struct log_hello_room *room);
void log_hello_room_free(struct log_hello_room *room);

void log_report_decode(const json_t *body, struct log_report *report);
/* For the status: null for a node without a log. */
json_t *log_report_encode(const struct log_report *report);

#endif
