/*
 * The helper's end of a link. It keeps the lease renewed, applies the owner's news to its copies,
 * and serves the block set's connections in place of the store. It runs on that block set's worker,
 * under its lock.
 */
#ifndef NAL_ENGINE_BUILTIN_HELPER_BORROWER_H
#define NAL_ENGINE_BUILTIN_HELPER_BORROWER_H

#include "cacheagent/engine/builtin/helper/link.h"

/* As `help` in helper_ops.h, but that the socket stays the caller's if it fails. */
struct engine_link *borrower_open(struct serve_block_set *set, struct tls_socket socket,
                                  const struct engine_link_settings *settings, struct error *error);

#endif
