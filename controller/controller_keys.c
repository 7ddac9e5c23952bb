/* The keys of the controller's own sections. */
#include "common/quantity.h"
#include "controller/controller_config.h"

#define MINUTE_MS 60000
#define FIELD(name) offsetof(struct controller_config, name)

const struct config_key controller_config_keys[] = {
    {"listen", CONFIG_ENDPOINT, FIELD(listen), "0.0.0.0", "the address that nalctl connects to",
     .default_port = CONTROLLER_PORT, .host_offset = FIELD(listen_host)},
    {"peers", CONFIG_TEXT, FIELD(peers.text), CONFIG_OPTIONAL,
     .help = "the addresses or names of the other controllers, which nalctl tries too"},
    {"state_file", CONFIG_PATH, FIELD(state_file), "/var/lib/nal/controller.state",
     .help = "the file for the saved state, unless there is an [etcd] section"},
    {"policy", CONFIG_CHOICE, FIELD(settings.policy.kind), "balanced", "the balancing policy",
     .choices = policy_names},
    {"helpers", CONFIG_SWITCH, FIELD(settings.policy.helpers), "on",
     .help = "whether the balanced policy may serve a hot address from several nodes"},
    {"poll_interval", CONFIG_DURATION, FIELD(settings.poll_ms), "1s",
     "the time between two readings of the load", .min = 20, .max = 60 * MINUTE_MS},
    {"lease", CONFIG_DURATION, FIELD(settings.lease_ms), "2s",
     "the time for which a node that is cut off goes on serving", .min = 250,
     .max = 10 * MINUTE_MS},
    {"node_timeout", CONFIG_DURATION, FIELD(settings.node_timeout_ms), CONFIG_OPTIONAL,
     "the silence after which a node is fenced; if absent, half of the lease and at least 600ms",
     .min = 100, .max = 60 * MINUTE_MS},
    {"move_rate", CONFIG_SIZE, FIELD(settings.move_rate), "100M",
     "the bytes a second that one move copies, or one node to fill standbys, or 0 for no limit",
     .min = 0, .max = (double)TIB},
    {"standbys", CONFIG_COUNT, FIELD(settings.standbys), "0",
     "the number of copies that each block set has on other nodes", .min = 0, .max = 1},
    {"restore_wait", CONFIG_DURATION, FIELD(settings.restore_wait_ms), "30s",
     "after a restart of all agents with logs: how long each next one may take to come back",
     .min = 0, .max = 60 * MINUTE_MS},
    {"moves_per_node", CONFIG_COUNT, FIELD(settings.moves_per_node), "2",
     "the number of moves that a node takes part in at once", .min = 1, .max = 8},
    {0},
};

const struct config_key node_config_keys[] = {
    {"address", CONFIG_ENDPOINT, offsetof(struct cluster_entry, address), NULL,
     "the address that its agent listens on", .default_port = AGENT_PORT,
     .host_offset = offsetof(struct cluster_entry, host)},
    {"capacity", CONFIG_REAL, offsetof(struct cluster_entry, capacity), "1",
     "its share of the load, relative to the other nodes'", .min = 0.001, .max = 1e6},
    {"zone", CONFIG_NAME, offsetof(struct cluster_entry, zone), CONFIG_OPTIONAL,
     .help = "the rack or zone that it may fail with; its standbys go to another"},
    {0},
};

#define ETCD(name) offsetof(struct etcd_config, name)

static const char *const compaction_names[] = {"auto", "always", "never", NULL};

const struct config_key etcd_config_keys[] = {
    {"endpoints", CONFIG_TEXT, ETCD(endpoints.text), CONFIG_OPTIONAL,
     .help = "the client addresses or names of etcd's members"},
    {"prefix", CONFIG_TEXT, ETCD(prefix), "/nal", .help = "the start of this cluster's keys"},
    {"election_timeout", CONFIG_DURATION, ETCD(election_ms), "3s",
     "the silence after which the leader is replaced", .min = 2000, .max = 10 * MINUTE_MS},
    {"compaction", CONFIG_CHOICE, ETCD(compaction), "auto",
     "whether NAL compacts etcd's history; auto does so only if no other program has any",
     .choices = compaction_names},
    {"ca_file", CONFIG_PATH, ETCD(ca_file), CONFIG_OPTIONAL,
     .help = "the authority that signed etcd's certificates; turns TLS on"},
    {"cert_file", CONFIG_PATH, ETCD(cert_file), CONFIG_OPTIONAL,
     .help = "this controller's certificate, if etcd asks for one"},
    {"key_file", CONFIG_PATH, ETCD(key_file), CONFIG_OPTIONAL, .help = "that certificate's key"},
    {0},
};
