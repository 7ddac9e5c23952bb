#include "controller/nalctl/init_config.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/quantity.h"

static int parse_name(const char *text, const char *end, struct cluster_entry *node,
                      struct error *error)
{
    const struct config_key name = {"name", CONFIG_NAME, .help = "a name before the '='"};
    char given[2 * CONFIG_NAME_MAX];

    snprintf(given, sizeof given, "%.*s", (int)(end - text), text);
    if (*given == '.' || *given == '-')
        return error_set(error, "the name is its folder's too; begin it with a letter or a digit");
    return config_parse_value(&name, given, node->name, error);
}

bool init_config_may_be_host(const char *name, struct endpoint at)
{
    return *name || (at.address != INADDR_ANY && at.address != INADDR_BROADCAST &&
                     !IN_MULTICAST(at.address));
}

/* A comment may begin straight after the first quote that could close the value. */
char init_config_quote_for(const char *text)
{
    for (const char *quote = "\"'"; *quote; quote++) {
        const char *inner = strchr(text, *quote);

        if (!inner || (inner[1] != '#' && inner[1] != ';'))
            return *quote;
    }
    return 0;
}

int init_config_add_node(struct init_config *init_config, const char *text, struct error *error)
{
    struct cluster_entry *node = &init_config->nodes[init_config->node_count];
    const char *equals = strchr(text, '=');

    if (init_config->node_count == CLUSTER_NODES_MAX)
        return error_set(error, "a cluster has at most %d nodes", CLUSTER_NODES_MAX);
    snprintf(node->name, sizeof node->name, "node%zu", init_config->node_count + 1);
    if ((equals && parse_name(text, equals, node, error) < 0) ||
        host_parse(equals ? equals + 1 : text, AGENT_PORT, node->host, &node->address, error) < 0 ||
        cluster_config_check_host(&init_config->cluster, node->address.address, error) < 0)
        return -1;
    if (!init_config_may_be_host(node->host, node->address))
        return error_set(error, "give the node's own address");
    for (const struct cluster_entry *other = init_config->nodes; other < node; other++) {
        if (strcmp(other->name, node->name) == 0)
            return error_set(error, "two nodes are called %s; give each its own name", node->name);
        if (host_is_same(other->host, other->address, node->host, node->address))
            return error_set(error, "that is the address of %s too; give each node its own",
                             other->name);
    }
    init_config->node_count++;
    return 0;
}

static void write_cluster(const struct cluster_config *cluster, struct buffer *out)
{
    buffer_printf(out,
                  "# Written by nalctl init. `man nal.conf` lists every key.\n\n"
                  "# The same on every host. A running cluster cannot change its pool.\n"
                  "[cluster]\npool = %s\naddresses = %" PRIu32 "\nport = %u\n"
                  "key_file = " INIT_KEY_FILE "\n",
                  cluster->prefix, cluster->pool.count, cluster->pool.port);
    if (cluster->reach != REACH_ARP)
        buffer_printf(out, "reach = %s\n", cluster_reach_names[cluster->reach]);
    if (cluster->reach == REACH_TUNNEL)
        buffer_printf(out, "tunnel_port = %" PRIu64 "\ntunnel_mtu = %" PRIu64 "\n",
                      cluster->tunnel_port, cluster->tunnel_mtu);
}

void init_config_write_controller(const struct init_config *init_config, struct buffer *out)
{
    write_cluster(&init_config->cluster, out);
    buffer_printf(out,
                  "\n# nalctl reads this file too, and finds the controller at this address.\n"
                  "[controller]\nlisten = %s\n",
                  host_text(init_config->controller_host, init_config->controller).text);
    for (size_t i = 0; i < init_config->node_count; i++)
        buffer_printf(out, "\n[node %s]\naddress = %s\n", init_config->nodes[i].name,
                      host_text(init_config->nodes[i].host, init_config->nodes[i].address).text);
}

static void write_memcached(const struct key_mapping_settings *hash, struct buffer *out)
{
    buffer_printf(out,
                  "# memcached's own -m and -t set the memory and the threads.\n"
                  "engine = memcached\n\n"
                  "# All clients must hash keys this way.\n[memcached]\nclient_hash = %s\n",
                  client_hash_names[hash->client_hash]);
    if (hash->key_hash)
        buffer_printf(out, "key_hash = %s\n", key_hash_names[hash->key_hash]);
    if (*hash->key_prefix) {
        char quote = init_config_quote_for(hash->key_prefix);

        buffer_printf(out, "key_prefix = %c%s%c\n", quote, hash->key_prefix, quote);
    }
}

void init_config_write_agent(const struct init_config *init_config,
                             const struct cluster_entry *node, struct buffer *out)
{
    bool whole = init_config->memory % GIB == 0;

    write_cluster(&init_config->cluster, out);
    buffer_printf(out,
                  "\n[agent]\nname = %s\nlisten = %s\n"
                  "# The interface by which the clients' packets come.\n"
                  "interface = %s\n",
                  node->name, host_text(node->host, node->address).text, init_config->interface);
    if (init_config->engine == INIT_MEMCACHED)
        write_memcached(&init_config->hash, out);
    else
        buffer_printf(out, "memory = %" PRIu64 "%c\nthreads = %" PRIu64 "\n",
                      init_config->memory / (whole ? GIB : MIB), whole ? 'G' : 'M',
                      init_config->threads);
}
