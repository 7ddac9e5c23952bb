/* One client's connection, from the source's kernel and buffers into a frame, and back. */
#ifndef NAL_MOVE_CONNECTIONS_H
#define NAL_MOVE_CONNECTIONS_H

#include "cacheagent/move/frame.h"
#include "cacheagent/move/move.h"

/* For each move, at either end. */
#define CONNECTION_RESETS_LOGGED 10

/* Changes nothing but that the socket is in repair mode afterwards, unless this fails. Its
 * descriptor is added to `carried`. A failure is logged, unless the move has had many `resets`. */
enum tcp_dump connection_carry(const struct move_context *context,
                               const struct engine_connection *connection, struct buffer *scratch,
                               struct buffer *out, struct buffer *carried, uint64_t resets);
/* Adds a FRAME_CONNECTION to the batch and leaves the socket in repair mode, if it is idle. */
bool connection_send_ahead(const struct move_context *context,
                           const struct engine_connection *connection, struct buffer *batch);
/* Takes those of the `carried` out of repair mode that the target's FRAME_READY names, so that they
 * are reset when they are closed. Returns how many. */
int connections_give_up(const struct buffer *carried, struct span failed, struct error *error);

/* Where connections arrive. All zero but the first four fields is new. */
struct connection_import {
    struct engine_block_set *set;
    struct endpoint at;
    struct handover *handover;
    bool parks;             /* the block set may be running */
    uint32_t count;         /* how many have come in the cut */
    uint32_t dormant_count; /* and how many ahead of it */
    struct buffer failed;   /* the positions of those that could not be rebuilt, for FRAME_READY */
    struct buffer blanks;   /* descriptors */
    struct buffer clients;  /* a struct endpoint for each that is yet to be admitted */
    struct buffer prompts;  /* of struct tcp_segment */
};

/* Opens sockets for so many connections ahead of the cut, some in each call. True once done, or
 * once no more can be had. */
bool connection_import_prepare(struct connection_import *import, size_t count);
/* Gives the block set the connection, in repair mode. A failure is logged and noted. */
void connection_import_take(struct connection_import *import, struct span body);
/* Takes a FRAME_DORMANT, and adds the numbers of those that it could not rebuild to `failed`. */
int connection_import_take_dormant(struct connection_import *import, struct span body,
                                   struct buffer *failed, struct error *error);
/* Takes a FRAME_WOKEN. */
int connection_import_discard(struct connection_import *import, struct span body,
                              struct error *error);
/* Tells the host's firewall of the connections that have come since the last call. */
void connection_import_admit(struct connection_import *import, struct reach *reach);
/* Once the address is here, and the sockets are out of repair mode. */
void connection_import_prompt(const struct connection_import *import);
void connection_import_free(struct connection_import *import);

/* Takes a FRAME_CLIENTS. */
enum engine_progress connections_load_clients(struct reach *reach, struct span body,
                                              struct error *error);

/* Takes all of the block set's sockets out of repair mode, the dormant ones a little later. */
void connections_end_repair(struct engine_block_set *set);

#endif
