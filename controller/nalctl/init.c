/* Writes one folder for each host of a new cluster, with what belongs in its /etc/nal. */
#include <errno.h>
#include <ftw.h>
#include <inttypes.h>
#include <limits.h>
#include <net/if.h>
#include <stdio.h>
#include <sys/param.h>
#include <sys/stat.h>

#include "common/file.h"
#include "common/quantity.h"
#include "controller/nalctl/command.h"
#include "controller/nalctl/init_hosts.h"
#include "controller/nalctl/init_reach.h"
#include "controller/nalctl/pool_options.h"
#include "controller/nalctl/redundancy.h"
#include "controller/nalctl/server_list.h"
#include "controller/nalctl/sizing.h"

#define CONTROLLER_FOLDER "controller"
#define FIELD(name) offsetof(struct init_options, name)

struct init_options {
    struct init_config plan;
    uint64_t width;
    char out[CONFIG_TEXT_MAX];
};

static const char *const engines[] = {
    [INIT_BUILTIN] = "builtin", [INIT_MEMCACHED] = "memcached", NULL};

static const struct config_key options[] = {
    {"pool", CONFIG_TEXT, FIELD(plan.cluster.prefix), NULL,
     .help = "an unused private prefix, such as 10.200.0.0/24"},
    {"addresses", CONFIG_COUNT, FIELD(plan.cluster.addresses), CONFIG_OPTIONAL,
     "the number of addresses (" CONFIG_TEXT_OF(SIZING_DEFAULT) "); see nalctl size", .min = 1,
     .max = SIZING_ADDRESSES_MAX},
    {"multi-get", CONFIG_COUNT, FIELD(width), CONFIG_OPTIONAL,
     "the keys in a usual get, to choose --addresses for these nodes", .min = 1,
     .max = SIZING_WIDTH_MAX},
    {"port", CONFIG_COUNT, FIELD(plan.cluster.port), "11211", "the port that clients connect to",
     .min = 1, .max = UINT16_MAX},
    {"controller", CONFIG_ENDPOINT, FIELD(plan.controller), CONFIG_OPTIONAL,
     "the controller's address (the first node's)", .default_port = CONTROLLER_PORT,
     .host_offset = FIELD(plan.controller_host)},
    {"interface", CONFIG_NAME, FIELD(plan.interface), "eth0",
     .help = "each node's interface towards the clients"},
    {"memory", CONFIG_SIZE, FIELD(plan.memory), "1G", "each node's memory for items", .min = MIB,
     .max = 4 * TIB},
    {"threads", CONFIG_COUNT, FIELD(plan.threads), "1", "each node's worker threads", .min = 1,
     .max = 256},
    {"engine", CONFIG_CHOICE, FIELD(plan.engine), "builtin", "what serves clients",
     .choices = engines},
    HASH_OPTIONS(FIELD(plan.hash)),
    {"reach", CONFIG_CHOICE, FIELD(plan.cluster.reach), "arp", "how packets find an address",
     .choices = cluster_reach_names},
    {"as", CONFIG_COUNT, FIELD(plan.as), CONFIG_OPTIONAL, "for routes: the AS number of all nodes",
     .min = 1, .max = UINT32_MAX - 1},
    {"neighbour-as", CONFIG_COUNT, FIELD(plan.neighbour_as), CONFIG_OPTIONAL,
     "for routes: the AS number of their routers", .min = 1, .max = UINT32_MAX - 1},
    {"neighbours", CONFIG_TEXT, FIELD(plan.common_neighbours), CONFIG_OPTIONAL,
     .help = "for routes: the routers' addresses, with commas"},
    {"tunnel-port", CONFIG_COUNT, FIELD(plan.cluster.tunnel_port), CONFIG_TEXT_OF(TUNNEL_PORT),
     "for tunnel: its UDP port", .min = 1, .max = UINT16_MAX},
    {"tunnel-mtu", CONFIG_COUNT, FIELD(plan.cluster.tunnel_mtu), CONFIG_TEXT_OF(TUNNEL_MTU),
     "for tunnel: the smallest MTU between clients and nodes", .min = TUNNEL_MTU_MIN,
     .max = UINT16_MAX},
    {"out", CONFIG_PATH, FIELD(out), "nal-cluster", .help = "the folder to make"},
    {0},
};

static int check_controller(const struct init_config *plan, struct error *error)
{
    const struct cluster_entry *host = init_hosts_of_controller(plan);

    if (!init_config_may_be_host(plan->controller_host, plan->controller))
        return error_set(error, "give the controller's own address");
    for (size_t i = 0; !host && i < plan->node_count; i++)
        if (strcmp(plan->nodes[i].name, CONTROLLER_FOLDER) == 0)
            return error_set(error, "its folder is called " CONTROLLER_FOLDER "; rename that node");
    return cluster_config_check_host(&plan->cluster, plan->controller.address, error);
}

/* `text` is a node, and after an '@' its own BGP neighbours. */
static int add_node(struct init_config *plan, const char *text, struct error *error)
{
    const char *at = strchr(text, '@');
    char node[CONFIG_TEXT_MAX];

    snprintf(node, sizeof node, "%.*s", (int)strcspn(text, "@"), text);
    if (init_config_add_node(plan, node, error) < 0)
        return -1;
    return at ? init_reach_parse_neighbours(&plan->cluster, at + 1,
                                            &plan->neighbours[plan->node_count - 1], error)
              : 0;
}

static int check_hash(const struct init_config *plan, struct error *error)
{
    const struct key_mapping_settings *hash = &plan->hash;
    struct key_mapping *mapping;

    if (plan->engine == INIT_BUILTIN) {
        if (hash->client_hash == CLIENT_HASH_UNSET && !hash->key_hash && !*hash->key_prefix)
            return 0;
        return error_set(error, "the builtin engine works with any hash; name the clients' only "
                                "with --engine memcached");
    }
    if (hash->client_hash == CLIENT_HASH_UNSET)
        return error_set(error, "memcached cannot tell which keys are in a block set; give the "
                                "clients' hash, such as --client-hash modula");
    if (*hash->key_prefix && !nal_key_valid(hash->key_prefix))
        return error_set(error, "--key-prefix: it must be the start of a valid key");
    if (!init_config_quote_for(hash->key_prefix))
        return error_set(error, "--key-prefix: a config cannot hold one in which both kinds of "
                                "quote are followed by '#' or ';'");
    if (!(mapping = key_mapping_new(hash, &plan->cluster.pool, error)))
        return error_wrap(error, "--client-hash");
    key_mapping_free(mapping);
    return 0;
}

static int build_config(struct init_config *plan, char **nodes, struct error *error)
{
    struct cluster_config *cluster = &plan->cluster;

    if (nal_pool_init(&cluster->pool, cluster->prefix, cluster->addresses, cluster->port,
                      error->text, sizeof error->text) != 0)
        return error_wrap(error, "--pool");
    for (; *nodes; nodes++)
        if (add_node(plan, *nodes, error) < 0)
            return error_wrap(error, "%.100s", *nodes);
    if (cluster->addresses < plan->node_count ||
        cluster->addresses > plan->node_count * CLUSTER_SETS_PER_NODE_MAX)
        return error_set(error, "--addresses: %zu node%s %zu to %zu; see nalctl size",
                         plan->node_count, plan->node_count == 1 ? " takes" : "s take",
                         plan->node_count, plan->node_count * CLUSTER_SETS_PER_NODE_MAX);
    if (strlen(plan->interface) >= IF_NAMESIZE)
        return error_set(error, "--interface: Linux allows %d characters", IF_NAMESIZE - 1);
    if (!plan->controller.port) {
        memcpy(plan->controller_host, plan->nodes[0].host, HOST_NAME_BYTES);
        plan->controller = (struct endpoint){plan->nodes[0].address.address, CONTROLLER_PORT};
    }
    if (check_controller(plan, error) < 0)
        return error_wrap(error, "--controller");
    if (init_hosts_check(plan, error) < 0 || check_hash(plan, error) < 0 ||
        init_reach_finish(plan, error) < 0)
        return -1;
    cluster->keyring.count = 1;
    return key_generate(&cluster->keyring.keys[0], error);
}

/* Frees `text`. */
static int save(const char *folder, const char *name, struct buffer *text, struct error *error)
{
    char path[PATH_MAX];
    int result;

    snprintf(path, sizeof path, "%s/%s", folder, name);
    result = text->failed ? error_set(error, "out of memory")
                          : file_replace(path, buffer_span(text), 0644, error);
    buffer_free(text);
    return result;
}

/* `node` is NULL for a host that has only the controller. */
static int write_host(const struct init_options *settings, const struct cluster_entry *node,
                      struct error *error)
{
    char folder[CONFIG_TEXT_MAX + CONFIG_NAME_MAX], key[PATH_MAX];
    struct buffer text = {0};

    snprintf(folder, sizeof folder, "%s/%s", settings->out, node ? node->name : CONTROLLER_FOLDER);
    snprintf(key, sizeof key, "%s/" INIT_KEY_FILE, folder);
    if (mkdir(folder, 0700) < 0)
        return error_errno(error, "make %s", folder);
    if (keyring_write(key, &settings->plan.cluster.keyring, error) < 0)
        return -1;
    init_config_write_controller(&settings->plan, &text);
    if (save(folder, "controller.conf", &text, error) < 0)
        return -1;
    if (!node)
        return 0;
    init_config_write_agent(&settings->plan, node, &text);
    if (save(folder, "agent.conf", &text, error) < 0)
        return -1;
    if (settings->plan.cluster.reach != REACH_ROUTES)
        return 0;
    init_reach_write_bird(&settings->plan, node, &text);
    return save(folder, "bird.conf", &text, error);
}

/* All client hosts share one folder. */
static int write_clients(const struct init_options *settings, struct error *error)
{
    char folder[CONFIG_TEXT_MAX + CONFIG_NAME_MAX], credential[PATH_MAX];
    struct buffer text = {0};

    snprintf(folder, sizeof folder, "%s/" INIT_CLIENTS_FOLDER, settings->out);
    snprintf(credential, sizeof credential, "%s/" INIT_CREDENTIAL_FILE, folder);
    if (mkdir(folder, 0700) < 0)
        return error_errno(error, "make %s", folder);
    if (init_reach_write_credential(&settings->plan, credential, error) < 0)
        return -1;
    init_reach_write_router(&settings->plan, &text);
    return save(folder, "router.conf", &text, error);
}

static int write_hosts(const struct init_options *settings, struct error *error)
{
    for (size_t i = 0; i < settings->plan.node_count; i++)
        if (write_host(settings, &settings->plan.nodes[i], error) < 0)
            return -1;
    if (settings->plan.cluster.reach == REACH_TUNNEL && write_clients(settings, error) < 0)
        return -1;
    return init_hosts_of_controller(&settings->plan) ? 0 : write_host(settings, NULL, error);
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status, (void)kind, (void)walk;
    return remove(path);
}

static void print_next_steps(const struct init_options *settings)
{
    const struct init_config *plan = &settings->plan;
    const struct cluster_entry *host = init_hosts_of_controller(plan);

    printf("Wrote %s, with a folder for each host. They hold the key, so copy them securely.\n\n"
           "On each host, with its own folder:\n"
           "  sudo install -D -m 640 -g nal -t /etc/nal %s/*\n",
           settings->out, plan->nodes[0].name);
    init_reach_print_steps(plan);
    if (plan->engine == INIT_MEMCACHED)
        printf("On each node, run a memcached that only the pool's clients use:\n"
               "  memcached -l 0.0.0.0 -p %u -m %.0f -t %.0f -c 65536\n",
               plan->cluster.pool.port, (double)plan->memory / MIB, (double)plan->threads);
    printf("On each node:\n"
           "  sudo systemctl enable --now nal-agent\n"
           "On %s:\n"
           "  sudo systemctl enable --now nal-controller\n"
           "  sudo nalctl doctor\n",
           host ? host->name : host_alone_text(plan->controller_host, plan->controller).text);
}

/* The hosts need not exist yet, so one that is given by name is told apart by its position. */
static struct endpoint stand_in(const struct init_config *plan, const struct cluster_entry *node)
{
    return *node->host ? (struct endpoint){.address = (uint32_t)(node - plan->nodes) + 1}
                       : node->address;
}

static void warn_of_weak_host(const struct init_config *plan)
{
    const struct cluster_entry *host = init_hosts_of_controller(plan);
    struct deployment deployment = {0};

    for (size_t i = 0; i < plan->node_count; i++)
        deployment_add(&deployment, ROLE_NODE, stand_in(plan, &plan->nodes[i]),
                       plan->nodes[i].name);
    deployment_add(&deployment, ROLE_CONTROLLER, host ? stand_in(plan, host) : plan->controller,
                   NULL);
    deployment_warn(&deployment);
}

/* For clients of any library, and no more nodes than are named. */
static uint32_t recommended_addresses(const struct init_options *settings, char **nodes)
{
    const struct init_config *plan = &settings->plan;
    struct sizing_cluster cluster = {
        .threads = plan->threads,
        .connectors = 1,
        .ceiling = server_list_ceiling(SERVER_LIST_FIRST_CLIENT, &(const char *){NULL}),
        .width = settings->width ? settings->width : SIZING_WIDTH_DEFAULT,
        .helpers = plan->engine == INIT_BUILTIN && plan->cluster.reach != REACH_ROUTES};

    while (nodes[cluster.nodes])
        cluster.nodes++;
    return MAX(sizing_advise(&cluster).addresses, cluster.nodes);
}

static void advise_pool(const struct init_options *settings, uint32_t recommended)
{
    uint64_t width = settings->width ? settings->width : SIZING_WIDTH_DEFAULT;
    uint64_t addresses = settings->plan.cluster.addresses;

    printf("\nThe pool has %" PRIu64 " address%s, and cannot be changed once the cluster runs.\n",
           addresses, addresses == 1 ? "" : "es");
    if (addresses > recommended && width > 1)
        printf("A get of %" PRIu64 " keys then takes %.0f requests, except with libnal. With "
               "--addresses %" PRIu32 " it would take %.0f.\n",
               width, sizing_requests(width, addresses), recommended,
               sizing_requests(width, recommended));
    puts("To size it for other clients, or for nodes that you will add, see nalctl size.");
}

static void prepare(void *settings)
{
    ((struct init_options *)settings)->plan.hash.client_hash = CLIENT_HASH_UNSET;
}

static int run(struct nalctl *nalctl, void *data, char **operands, struct error *error)
{
    struct init_options *settings = data;
    uint64_t *addresses = &settings->plan.cluster.addresses;
    uint32_t recommended = recommended_addresses(settings, operands);

    (void)nalctl;
    if (!*addresses)
        *addresses = settings->width ? recommended : SIZING_DEFAULT;
    if (build_config(&settings->plan, operands, error) < 0)
        return -1;
    if (mkdir(settings->out, 0700) < 0) {
        if (errno != EEXIST)
            return error_errno(error, "make %s", settings->out);
        return error_set(error,
                         "%s exists, and may hold a cluster's key; name a new folder with "
                         "--out",
                         settings->out);
    }
    if (write_hosts(settings, error) < 0) {
        nftw(settings->out, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
        return -1;
    }
    print_next_steps(settings);
    advise_pool(settings, recommended);
    warn_of_weak_host(&settings->plan);
    return 0;
}

const struct nalctl_command nalctl_init = {
    .name = "init",
    .operands = "NODE...",
    .summary = "Write the key and the configs of a new cluster",
    .details =
        "A NODE is NAME=ADDRESS, or an ADDRESS alone for node1, node2 and so on.\n"
        "An ADDRESS may be a host name.\n"
        "Each host gets a folder with what belongs in its /etc/nal.\n"
        "With --reach routes, that includes BIRD's config. A node whose BGP neighbours\n"
        "are not those of --neighbours is given as NODE@ROUTER[,ROUTER].\n"
        "With --reach tunnel, the folder `clients` has nal-router's config and credential.\n",
    .operands_min = 1,
    .operands_max = INT_MAX,
    .alone = true,
    .options = options,
    .settings_size = sizeof(struct init_options),
    .prepare = prepare,
    .run = run,
};
