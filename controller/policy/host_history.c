#include "controller/policy/host_history.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* What is kept of the averages from poll to poll, and what when the hosts' loads have changed. */
#define KEEP 0.92
#define KEEP_CHANGED 0.25
/* They have changed if a poll differs from the averages by this many times what chance explains,
 * and this part of the load has shifted. */
#define CHANGE_NOISE 4.0
#define CHANGE_PART 0.1
/* The noise follows the polls at this rate. A poll counts as at most this many times the noise so
 * far, so that one change of the load adds little. */
#define NOISE_RATE 0.3
#define NOISE_STEP_MAX 4.0
#define FORGET_MS 60000 /* after which an idle host gives up its place in the table */

/* Before it is measured, the overhead is taken to be this, with the weight of this much load. */
#define OVERHEAD_PRIOR 0.1
#define OVERHEAD_PRIOR_LOAD 20.0
#define OVERHEAD_KEEP 0.7
/* Helpers that cost the owner this part of their load, poll after poll, are removed and not tried
 * again for a while. What they cost their own nodes does not count, as those have room. */
#define FUTILE_OVERHEAD 0.8
#define FUTILE_POLLS 8
#define FUTILE_MS 300000

/* A load has ended when it stays below this part of its peak, or of a node's share. */
#define FALLEN_PART 0.6
#define TINY_USAGE 0.1
/* Below this part of a share, a block set can do without helpers. */
#define FITTING_USAGE 0.9
/* Helpers outlast their load by the first time. If they come back within RETURN_MS of having gone,
 * the load comes and goes, and they outlast it by the second. */
#define LINGER_MS 15000
#define LINGER_AGAIN_MS 45000
#define RETURN_MS 180000

static double host_load(const struct balanced_settings *settings, const struct policy_host *host)
{
    return policy_load(settings, (double)host->requests, (double)host->traffic);
}

static void forget_idle_hosts(struct host_history *past, int64_t now_ms)
{
    uint32_t kept = 0;

    for (uint32_t h = 0; h < past->count; h++)
        if (now_ms - past->hosts[h].active_ms < FORGET_MS)
            past->hosts[kept++] = past->hosts[h];
        else
            past->load = fmax(0, past->load - past->hosts[h].load);
    past->count = kept;
}

/* Both lists are in order of address, so one pass merges them. */
static void add_new_hosts(struct host_history *past, const struct policy_hosts *set, int64_t now_ms)
{
    uint32_t at = 0;

    for (const struct policy_host *host = set->hosts; host < set->hosts + set->count; host++) {
        while (at < past->count && past->hosts[at].address < host->address)
            at++;
        if (at == past->count || past->hosts[at].address != host->address) {
            if (past->count == POLICY_HOSTS_MAX)
                continue;
            memmove(&past->hosts[at + 1], &past->hosts[at],
                    (past->count++ - at) * sizeof *past->hosts);
            past->hosts[at] = (struct host_average){.address = host->address, .active_ms = now_ms};
        }
        if (host->requests || host->traffic) {
            past->hosts[at].active_ms = now_ms;
            past->hosts[at].gateway = host->gateway;
            past->hosts[at].fixed = host->fixed;
        }
    }
}

/* Pearson's test of the poll's fractions against the averages, from which it learns the noise too.
 */
static bool has_changed(struct host_history *past, const double *loads, double load,
                        double requests)
{
    double chi_square = 0, shifted = 0, noise = past->noise, hosts = 0;

    if (past->load <= 0 || load <= 0)
        return false;
    for (uint32_t h = 0; h < past->count; h++) {
        double usual = past->hosts[h].load / past->load, now = loads[h] / load;

        chi_square += pow(requests * (now - usual), 2) / (requests * (now + usual) / 2 + 1);
        shifted += fabs(now - usual) / 2;
        hosts += now + usual > 0;
    }
    past->noise =
        fmax(1, noise + NOISE_RATE * (fmin(chi_square / hosts, NOISE_STEP_MAX * noise) - noise));
    return shifted > CHANGE_PART && chi_square > CHANGE_NOISE * noise * hosts;
}

double host_history_variance(const struct host_history *past, double part)
{
    return past->noise * part * fmax(0, 1 - part) / (past->requests + 1);
}

/* To the degree that chance explains the differences between the hosts that are active, they are
 * taken to be equal. Steering would otherwise follow the noise. */
static void estimate_parts(struct host_history *past, int64_t now_ms)
{
    double active = 0, mean = 0, spread = 0, shrink;

    for (struct host_average *host = past->hosts; host < past->hosts + past->count; host++) {
        host->part = past->load > 0 ? host->load / past->load : 0;
        active += host_is_active(host, now_ms);
        mean += host_is_active(host, now_ms) ? host->part : 0;
    }
    mean /= fmax(active, 1);
    for (const struct host_average *host = past->hosts; host < past->hosts + past->count; host++)
        spread += host_is_active(host, now_ms) ? pow(host->part - mean, 2) / active : 0;
    shrink = spread > 0 ? fmin(1, host_history_variance(past, mean) / spread) : 0;
    for (struct host_average *host = past->hosts; host < past->hosts + past->count; host++)
        host->part += host_is_active(host, now_ms) ? shrink * (mean - host->part) : 0;
}

/* A helper keeps a copy only of a key that it reads more often than that is written. So each write
 * costs an update however few hosts the helper has, and only first fetches grow with the reads. */
static double fixed_part(double updates, double answered)
{
    return fmax(0, 1 - updates / fmax(answered, 1));
}

/* What one poll's messages cost one end of the links, as load. */
struct message_costs {
    double passed, updates;
};

/* A message costs its part of one of the block set's own requests, or its bytes if they are more.
 * Their sum would have an owner whose network has room push requests to nodes whose CPUs have none.
 * The bytes are not counted by kind, so each message is taken to have as many. */
static struct message_costs cost_messages(const struct balanced_settings *settings,
                                          const struct policy_hosts *set, double pass,
                                          double update)
{
    double passed = (double)set->passed, updates = (double)set->updates;
    double bytes = policy_load(settings, 0, (double)set->link_traffic) / fmax(passed + updates, 1);

    if (pass * passed + update * updates < bytes * (passed + updates))
        pass = update = bytes;
    return (struct message_costs){pass * passed, update * updates};
}

static void add_costs(double *overhead, double *upkeep, struct message_costs costs, double fixed)
{
    *overhead = OVERHEAD_KEEP * *overhead + costs.passed + (1 - fixed) * costs.updates;
    *upkeep = OVERHEAD_KEEP * *upkeep + fixed * costs.updates;
}

static void average_costs(struct host_history *past, const struct balanced_settings *settings,
                          const struct policy_hosts *set, double load, double requests)
{
    uint32_t nodes[POLICY_HELPERS_MAX];
    uint32_t helpers = policy_hosts_list_helpers(set, nodes, POLICY_HELPERS_MAX);
    struct link_cost pass = settings->pass_cost, update = settings->update_cost;
    double request = fmin(load / fmax(requests, 1), BULKY_REQUEST_LOAD);
    double helped = 0, answered = -(double)set->passed, fixed;

    for (const struct policy_host *host = set->hosts; host < set->hosts + set->count; host++) {
        if (host->helper != POLICY_NO_NODE) {
            helped += host_load(settings, host);
            answered += (double)host->requests;
        }
    }
    fixed = fixed_part((double)set->updates, answered);
    past->helped = OVERHEAD_KEEP * past->helped + helped;
    past->copied = OVERHEAD_KEEP * past->copied + helpers * load;
    add_costs(&past->overhead.owner, &past->upkeep.owner,
              cost_messages(settings, set, request * pass.owner, request * update.owner), fixed);
    add_costs(&past->overhead.helper, &past->upkeep.helper,
              cost_messages(settings, set, request * pass.helper, request * update.helper), fixed);
}

static void average_loads(struct host_history *past, const struct balanced_settings *settings,
                          const struct policy_hosts *set)
{
    double loads[POLICY_HOSTS_MAX] = {0}, load = 0, requests = 0, keep;

    for (uint32_t h = 0; h < past->count; h++) {
        const struct policy_host *host = policy_hosts_find(set, past->hosts[h].address);

        if (!host)
            continue;
        loads[h] = host_load(settings, host);
        load += loads[h];
        requests += (double)host->requests;
    }
    keep = has_changed(past, loads, load, requests) ? KEEP_CHANGED : KEEP;
    for (uint32_t h = 0; h < past->count; h++)
        past->hosts[h].load = keep * past->hosts[h].load + loads[h];
    past->load = keep * past->load + load;
    past->requests = keep * past->requests + requests;
    average_costs(past, settings, set, load, requests);
    past->polls += load > 0;
}

struct link_cost host_history_overhead(const struct host_history *past)
{
    double prior = OVERHEAD_PRIOR * OVERHEAD_PRIOR_LOAD, load = past->helped + OVERHEAD_PRIOR_LOAD;

    return (struct link_cost){fmin(1, (past->overhead.owner + prior) / load),
                              (past->overhead.helper + prior) / load};
}

struct link_cost host_history_upkeep(const struct host_history *past)
{
    double load = past->copied + OVERHEAD_PRIOR_LOAD;

    return (struct link_cost){past->upkeep.owner / load, past->upkeep.helper / load};
}

/* The part of the helpers' load that they cost the owner again. */
static double wasted_part(const struct host_history *past)
{
    return host_history_overhead(past).owner +
           past->upkeep.owner / (past->helped + OVERHEAD_PRIOR_LOAD);
}

static void note_helpers(struct history_set *set, uint32_t helpers, int64_t now_ms)
{
    struct host_history *past = set->hosts;

    if (helpers && !past->helpers) {
        past->helped_ms = past->needed_ms = now_ms;
        past->linger_ms = now_ms - set->unhelped_ms < RETURN_MS ? LINGER_AGAIN_MS : LINGER_MS;
        past->peak_usage = 0;
    } else if (!helpers && past->helpers) {
        set->unhelped_ms = now_ms;
        past->helped = past->copied = 0;
        past->overhead = past->upkeep = (struct link_cost){0};
    }
    /* Fewer helpers cost the owner fewer updates, and may relieve it where more did not. */
    if (helpers < past->helpers)
        past->futile_polls = 0;
    if (helpers != past->helpers)
        past->resized_ms = now_ms;
    if (helpers > past->helpers && past->has_shrunk)
        past->helpers_least = helpers;
    past->has_shrunk = helpers && (past->has_shrunk || helpers < past->helpers);
    if (past->helpers_least > helpers)
        past->helpers_least = helpers;
    past->helpers = past->helpers_wanted = helpers;
    past->futile_polls =
        helpers && wasted_part(past) > FUTILE_OVERHEAD ? past->futile_polls + 1 : 0;
    if (past->futile_polls >= FUTILE_POLLS)
        set->futile_until_ms = now_ms + FUTILE_MS;
}

/* The end of a load is judged by the counts themselves. The forecast is slow to believe in it, and
 * says nothing once all traffic has stopped. */
static void note_need(struct host_history *past, double forecast_usage, int64_t now_ms)
{
    uint32_t enough = past->light || past->usage < FITTING_USAGE
                          ? 0
                          : (uint32_t)fmin(ceil(past->usage / HOST_FILL) - 1, POLICY_HELPERS_MAX);

    past->peak_usage = fmax(past->peak_usage, fmin(past->usage, forecast_usage));
    if (!past->light && past->usage > fmax(TINY_USAGE, FALLEN_PART * past->peak_usage)) {
        past->needed_ms = now_ms;
    } else if (now_ms - past->needed_ms >= past->linger_ms) {
        if (enough < past->helpers)
            past->helpers_wanted = enough;
        else
            past->peak_usage = past->usage;
    }
}

static void observe_set(struct history *history, const struct balanced_settings *settings,
                        const struct policy_cluster *cluster, const struct policy_hosts *hosts)
{
    struct history_set *set = &history->sets[hosts->index];
    struct host_history *past = set->hosts;
    uint32_t helpers[POLICY_HELPERS_MAX];
    double part = history_share_of(history, cluster, set->node), share = part * history->load_per_s;

    past->listed_ms = cluster->now_ms;
    past->noise = fmax(1, past->noise);
    forget_idle_hosts(past, cluster->now_ms);
    add_new_hosts(past, hosts, cluster->now_ms);
    if (hosts->counted)
        average_loads(past, settings, hosts);
    estimate_parts(past, cluster->now_ms);
    note_helpers(set, policy_hosts_list_helpers(hosts, helpers, POLICY_HELPERS_MAX),
                 cluster->now_ms);
    past->bulk = history_bulk(history, hosts->index);
    past->usage = share > 0 ? past->bulk * set->load_per_s / share : 0;
    past->light = fmax(share, set->load_per_s) < settings->min_helped / (past->helpers ? 2 : 1);
    if (past->helpers && part > 0)
        note_need(past,
                  past->bulk * history_weight(history, hosts->index) /
                      (part * cluster->block_set_count),
                  cluster->now_ms);
}

void host_history_observe(struct history *history, const struct balanced_settings *settings,
                          const struct policy_cluster *cluster)
{
    for (uint32_t k = 0; k < cluster->watched_count; k++) {
        struct history_set *set = &history->sets[cluster->watched[k]->index];

        if (set->hosts || (set->hosts = calloc(1, sizeof *set->hosts)))
            observe_set(history, settings, cluster, cluster->watched[k]);
    }
    for (struct history_set *set = history->sets; set < history->sets + cluster->block_set_count;
         set++) {
        if (set->hosts && set->hosts->listed_ms != cluster->now_ms) {
            free(set->hosts);
            set->hosts = NULL;
        }
    }
}
