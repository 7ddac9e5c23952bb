/*
 * Options that describe a pool and its clients' hash, for the commands that share them. With them a
 * host that has neither the config nor the key can still work out addresses.
 */
#ifndef NAL_CONTROLLER_NALCTL_POOL_OPTIONS_H
#define NAL_CONTROLLER_NALCTL_POOL_OPTIONS_H

#include "common/key_mapping.h"
#include "controller/nalctl/session.h"

struct pool_options {
    char prefix[CONFIG_TEXT_MAX];
    uint64_t addresses, port; /* 0 unless given */
};

/* clang-format off */
/* Rows of an option table, for a struct pool_options at that offset. */
#define POOL_OPTIONS(at) \
    {"pool", CONFIG_TEXT, (at) + offsetof(struct pool_options, prefix), CONFIG_OPTIONAL, \
     .help = "the pool's prefix, in place of the config and its key"}, \
    {"addresses", CONFIG_COUNT, (at) + offsetof(struct pool_options, addresses), CONFIG_OPTIONAL, \
     "with --pool: the number of addresses (64)", .min = 1, .max = 1 << 24}, \
    {"port", CONFIG_COUNT, (at) + offsetof(struct pool_options, port), CONFIG_OPTIONAL, \
     "with --pool: the port (11211)", .min = 1, .max = UINT16_MAX}

/* The same for a struct key_mapping_settings. */
#define HASH_OPTIONS(at) KEY_MAPPING_KEYS(at, "-", "how the clients choose an address")
/* clang-format on */

/* The pool of the options if they name one, else that of the config. */
int pool_options_find(const struct pool_options *options, struct nalctl *nalctl,
                      struct nal_pool *pool, struct error *error);

#endif
