/* Auto discovery, as the managed caches of Amazon and Google have it: `config get cluster` lists
 * the servers. Here they are the pool, which never changes. */
#ifndef NAL_ENGINE_BUILTIN_PROTOCOL_DISCOVERY_H
#define NAL_ENGINE_BUILTIN_PROTOCOL_DISCOVERY_H

#include "cacheagent/engine/builtin/protocol/text.h"

/* The reply is made in one piece, of at most 40 bytes an address. */
#define DISCOVERY_ADDRESSES_MAX 16384

text_handler discovery_config;

#endif
