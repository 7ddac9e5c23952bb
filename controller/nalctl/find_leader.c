#include "controller/nalctl/find_leader.h"

#include "common/resolver.h"
#include "controller/nalctl/output.h"

#define PROBE_MS 3000
#define CANDIDATES_MAX (CONTROLLER_ENDPOINTS_MAX + 2)

/* One controller, asked whether it leads. */
struct leader_probe {
    struct nalctl *nalctl;
    const char *host;
    struct resolver *resolver;
    struct endpoint at;
    struct channel *channel;
    struct call_result outcome;
};

void call_result_store(json_t *body, const char *failure, void *data)
{
    struct call_result *outcome = data;

    *outcome = (struct call_result){.done = true, .failed = failure, .reply = json_incref(body)};
    error_format(&outcome->failure, "%s", failure ? failure : "");
}

static void on_closed(struct channel *channel, const char *cause, void *data)
{
    (void)channel, (void)cause;
    *(struct channel **)data = NULL;
}

const struct channel_handlers forget_when_closed = {.closed = on_closed};

static void connect_probe(struct leader_probe *probe)
{
    struct nalctl *nalctl = probe->nalctl;

    if (probe->at.address == INADDR_ANY)
        probe->at.address = INADDR_LOOPBACK;
    probe->channel = channel_connect(nalctl->base, nalctl->tls, 0, probe->at, &forget_when_closed,
                                     &probe->channel, &probe->outcome.failure);
    if (probe->channel)
        channel_call(probe->channel, "leader", NULL, PROBE_MS, call_result_store, &probe->outcome);
    else
        probe->outcome.done = probe->outcome.failed = true;
}

/* A controller never listens on the loopback address that its host may have for its own name. */
static void on_resolved(struct resolved *found, void *data)
{
    struct leader_probe *probe = data;
    struct resolved remote = *found;

    if (!found->count) {
        call_result_store(NULL, found->failure.text, &probe->outcome);
        return;
    }
    resolved_drop_loopback(&remote, probe->host);
    probe->at.address = (remote.count ? &remote : found)->addresses[0];
    connect_probe(probe);
}

static void start_probe(struct nalctl *nalctl, struct leader_probe *probe, const char *host,
                        struct endpoint at)
{
    *probe = (struct leader_probe){.nalctl = nalctl, .host = host, .at = at};
    if (!*host)
        connect_probe(probe);
    else if ((probe->resolver = resolver_new(nalctl->base, on_resolved, probe)))
        resolver_ask(probe->resolver, host);
    else
        call_result_store(NULL, "out of memory", &probe->outcome);
}

static bool is_named_leader(const struct nalctl *nalctl, const struct leader_probe *probe)
{
    return probe->at.address == nalctl->leader.address && probe->at.port == nalctl->leader.port;
}

static size_t start_probes(struct nalctl *nalctl, struct leader_probe *probes)
{
    const struct controller_config *config = &nalctl->config;
    size_t count = 0;

    if (nalctl->chosen.port)
        start_probe(nalctl, &probes[count++], nalctl->chosen_host, nalctl->chosen);
    else
        start_probe(nalctl, &probes[count++], config->listen_host, config->listen);
    for (size_t i = 0; !nalctl->chosen.port && i < config->peers.count; i++)
        start_probe(nalctl, &probes[count++], config->peers.hosts[i], config->peers.at[i]);
    for (size_t i = 0; i < count; i++)
        if (is_named_leader(nalctl, &probes[i]))
            return count;
    if (nalctl->leader.port)
        start_probe(nalctl, &probes[count++], "", nalctl->leader);
    return count;
}

static bool says_it_leads(const struct leader_probe *probe)
{
    return probe->outcome.done && !probe->outcome.failed && probe->channel;
}

/* All are asked at once, so that a frozen one delays nothing. */
static struct leader_probe *await_sure_leader(struct nalctl *nalctl, struct leader_probe *probes,
                                              size_t count)
{
    for (;; event_base_loop(nalctl->base, EVLOOP_ONCE)) {
        bool pending = false;

        for (struct leader_probe *probe = probes; probe < probes + count; probe++) {
            if (says_it_leads(probe) && show_flag(probe->outcome.reply, "sure"))
                return probe;
            pending |= !probe->outcome.done;
        }
        if (!pending)
            return NULL;
    }
}

/* Whether a follower has named the leader, which is then in nalctl->leader. */
static bool hear_followers(struct nalctl *nalctl, const struct leader_probe *probes, size_t count)
{
    struct error unnamed;
    bool named = false;

    for (const struct leader_probe *probe = probes; probe < probes + count; probe++)
        named |= endpoint_parse(show_string(probe->outcome.reply, "leader"), 0, &nalctl->leader,
                                &unnamed) == 0;
    return named;
}

/* A leader that has lost etcd is accepted, unless a follower that still reaches etcd names its
 * successor. */
static struct leader_probe *choose_unsure_leader(struct nalctl *nalctl, struct leader_probe *probes,
                                                 size_t count)
{
    bool named = hear_followers(nalctl, probes, count);
    struct leader_probe *best = NULL;

    for (struct leader_probe *probe = probes; probe < probes + count; probe++) {
        if (!says_it_leads(probe))
            continue;
        if (named && !is_named_leader(nalctl, probe))
            error_format(&probe->outcome.failure, "it has been replaced");
        else if (!best || show_number(probe->outcome.reply, "term") >
                              show_number(best->outcome.reply, "term"))
            best = probe;
    }
    return best;
}

static void explain(const struct leader_probe *probes, size_t count, bool *may_retry,
                    struct error *error)
{
    for (const struct leader_probe *probe = probes; probe < probes + count; probe++)
        *may_retry |= probe->outcome.reply != NULL;
    error_format(error, "no controller %s", *may_retry ? "leads" : "answers");
    for (const struct leader_probe *probe = probes; probe < probes + count; probe++)
        error_format(error, "%s%s %s: %s", error->text, probe == probes ? ":" : ";",
                     host_text(probe->host, probe->at).text, probe->outcome.failure.text);
}

int find_leader(struct nalctl *nalctl, bool *may_retry, struct error *error)
{
    struct leader_probe probes[CANDIDATES_MAX];
    size_t count = start_probes(nalctl, probes);
    struct leader_probe *leader = await_sure_leader(nalctl, probes, count);

    if (leader || (leader = choose_unsure_leader(nalctl, probes, count))) {
        nalctl->channel = leader->channel;
        channel_set_data(nalctl->channel, &nalctl->channel);
        leader->channel = NULL;
    } else {
        explain(probes, count, may_retry, error);
    }
    for (struct leader_probe *probe = probes; probe < probes + count; probe++) {
        json_decref(probe->outcome.reply);
        channel_close(probe->channel);
        resolver_free(probe->resolver);
    }
    return leader ? 0 : -1;
}
