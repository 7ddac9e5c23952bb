#include "controller/nalctl/pool_options.h"

#define ADDRESSES_DEFAULT 64
#define PORT_DEFAULT 11211

int pool_options_find(const struct pool_options *options, struct nalctl *nalctl,
                      struct nal_pool *pool, struct error *error)
{
    const struct controller_config *config;

    if (*options->prefix) {
        if (nal_pool_init(
                pool, options->prefix, options->addresses ? options->addresses : ADDRESSES_DEFAULT,
                options->port ? options->port : PORT_DEFAULT, error->text, sizeof error->text) != 0)
            return error_wrap(error, "--pool");
        return 0;
    }
    if (options->addresses || options->port)
        return error_set(error, "--addresses and --port go with --pool");
    if (!(config = nalctl_config(nalctl, error)))
        return error_set(error, "%s; or give --pool, which needs no config", error->text);
    *pool = config->cluster.pool;
    return 0;
}
