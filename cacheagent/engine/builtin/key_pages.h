/* The engine's list_keys. It takes the worker's lock for one page, if that is soon free. */
#ifndef NAL_ENGINE_BUILTIN_KEY_PAGES_H
#define NAL_ENGINE_BUILTIN_KEY_PAGES_H

#include "cacheagent/engine/engine.h"

enum engine_progress builtin_list_keys(struct engine_block_set *set, struct key_page *page,
                                       struct error *error);

#endif
