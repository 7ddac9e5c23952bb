/*
 * The owner's end of a link. It grants the helper its lease, and is the confirmer (serve/hold.h)
 * for which writes to the helper's keys wait. It runs on the block set's worker, under its lock.
 */
#ifndef NAL_ENGINE_BUILTIN_HELPER_LENDER_H
#define NAL_ENGINE_BUILTIN_HELPER_LENDER_H

#include "cacheagent/engine/builtin/helper/link.h"

/* As `lend` in helper_ops.h, but that the socket stays the caller's if it fails. */
struct engine_link *lender_open(struct serve_block_set *set, struct tls_socket socket,
                                const struct engine_link_settings *settings, struct error *error);

#endif
