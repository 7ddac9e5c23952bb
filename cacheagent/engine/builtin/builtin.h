/*
 * The engine that serves clients itself. Each block set belongs to one worker thread, whose lock
 * guards it (serve/worker.h). The calls of engine.h come from the control thread.
 *
 * serve/ has the threads, the sockets and the followers. It uses protocol/, which turns request
 * bytes into reply bytes. That in turn uses store/, which keeps the items, and heat/, which
 * measures load. No folder uses one that is named before it. Above them all, helper/ runs the links
 * between helpers and owners, and uses relay/ to split requests and to order their replies.
 */
#ifndef NAL_ENGINE_BUILTIN_BUILTIN_H
#define NAL_ENGINE_BUILTIN_BUILTIN_H

#include "cacheagent/engine/builtin/serve/workers.h"
#include "cacheagent/engine/engine.h"

struct engine *builtin_open(const struct workers_settings *settings, struct error *error);
/* As the engine's `open`, for an address that the host has by itself, and that is no alias. */
struct engine_block_set *builtin_open_fixed(struct engine *engine, struct endpoint at,
                                            uint64_t seed, struct error *error);

#endif
