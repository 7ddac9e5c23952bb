/*
 * Parked connections: those of some client hosts, on their way to or from another node while their
 * block set serves on. A parked connection waits in its block set's queue `parked`, is in no epoll
 * set, and is passed over by a start and by a shift. Once it awaits nothing, no worker touches it.
 *
 * These are for the control thread, and take the worker's lock. host_ops.h has their meaning.
 */
#ifndef NAL_ENGINE_BUILTIN_SERVE_PARKING_H
#define NAL_ENGINE_BUILTIN_SERVE_PARKING_H

#include "cacheagent/engine/builtin/serve/connection.h"
#include "cacheagent/rules/client_list.h"

bool parking_park(struct serve_block_set *set, struct client_list clients);
/* Takes over `fd` and the conversation's buffers, unless it fails. */
int parking_adopt(struct serve_block_set *set, int fd, struct endpoint peer,
                  const struct conversation *conversation);
void parking_resume(struct serve_block_set *set);
void parking_close(struct serve_block_set *set);

#endif
