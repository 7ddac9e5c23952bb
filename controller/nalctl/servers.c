#include "controller/nalctl/command.h"
#include "controller/nalctl/pool_options.h"
#include "controller/nalctl/server_list.h"

struct servers_options {
    int format;
    struct pool_options pool;
};

static const struct config_key options[] = {
    {"format", CONFIG_CHOICE, offsetof(struct servers_options, format), "lines",
     .help = "the client", .choices = server_list_formats},
    POOL_OPTIONS(offsetof(struct servers_options, pool)),
    {0},
};

static int run(struct nalctl *nalctl, void *data, char **operands, struct error *error)
{
    const struct servers_options *settings = data;
    struct nal_pool pool;

    (void)operands;
    if (pool_options_find(&settings->pool, nalctl, &pool, error) < 0)
        return -1;
    server_list_print(settings->format, &pool);
    server_list_warn(settings->format, &pool);
    return 0;
}

const struct nalctl_command nalctl_servers = {
    .name = "servers",
    .summary = "Print the server list, ready to paste into a client",
    .options = options,
    .settings_size = sizeof(struct servers_options),
    .run = run,
};
