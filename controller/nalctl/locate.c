/* A key's address follows from the config alone. Only its node is asked of the controller. */
#include <limits.h>
#include <stdio.h>

#include "controller/nalctl/command.h"
#include "controller/nalctl/output.h"
#include "controller/nalctl/pool_options.h"

struct locate_options {
    struct key_mapping_settings hash;
    struct pool_options pool;
};

static const struct config_key options[] = {
    HASH_OPTIONS(offsetof(struct locate_options, hash)),
    POOL_OPTIONS(offsetof(struct locate_options, pool)),
    {0},
};

static int check_keys(char **keys, struct error *error)
{
    for (size_t i = 0; keys[i]; i++)
        if (!nal_key_valid(keys[i]))
            return error_set(error,
                             "key %zu is not valid: a key is 1 to %d bytes, with no space or "
                             "control character",
                             i + 1, NAL_KEY_MAX);
    return 0;
}

static int print_node(struct nalctl *nalctl, struct endpoint_text at, const char *key,
                      struct error *error)
{
    json_t *reply = nalctl_call(nalctl, "locate", json_pack("{s:s}", "address", at.text),
                                NALCTL_CALL_MS, error);

    if (!reply)
        return error_wrap(error, "%s is at %s, but its node is not known", key, at.text);
    printf("%s %s %s\n", at.text, show_string(reply, "node"), key);
    json_decref(reply);
    return 0;
}

static void prepare(void *settings)
{
    ((struct locate_options *)settings)->hash.client_hash = CLIENT_HASH_UNSET;
}

static int run(struct nalctl *nalctl, void *data, char **keys, struct error *error)
{
    struct locate_options *settings = data;
    bool assumed = settings->hash.client_hash == CLIENT_HASH_UNSET;
    struct key_mapping *mapping;
    struct nal_pool pool;
    int result = 0;

    if (assumed)
        settings->hash.client_hash = CLIENT_HASH_NAL;
    if (pool_options_find(&settings->pool, nalctl, &pool, error) < 0 ||
        check_keys(keys, error) < 0 || !(mapping = key_mapping_new(&settings->hash, &pool, error)))
        return -1;
    if (assumed)
        fputs("nalctl: this is libnal's mapping; for another client, give --client-hash\n", stderr);
    for (; *keys && result == 0; keys++) {
        uint32_t index = key_mapping_block_set(mapping, span_of_string(*keys));
        struct endpoint_text at =
            endpoint_text((struct endpoint){nal_pool_address(&pool, index), pool.port});

        if (*settings->pool.prefix)
            printf("%s - %s\n", at.text, *keys);
        else
            result = print_node(nalctl, at, *keys, error);
    }
    key_mapping_free(mapping);
    return result;
}

const struct nalctl_command nalctl_locate = {
    .name = "locate",
    .operands = "KEY...",
    .summary = "Print each key's address and node, under libnal's hash or a client's",
    .details = "With --pool no controller is asked, and the node is shown as '-'.\n",
    .operands_min = 1,
    .operands_max = INT_MAX,
    .options = options,
    .settings_size = sizeof(struct locate_options),
    .prepare = prepare,
    .run = run,
};
