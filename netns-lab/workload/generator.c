#include "netns-lab/workload/generator.h"

#include "common/quantity.h"

#define DAY_MS 86400000
#define TAG_BYTES 8
#define ID_BYTES_MIN 12

/* Set apart from the ranks of ordinary keys. */
#define CROWD_IDS ((uint64_t)1 << 62)
#define SCAN_IDS ((uint64_t)1 << 63)

#define FIELD(name) offsetof(struct generator_settings, name)

const struct config_key generator_keys[] = {
    {"shape", CONFIG_NAME, FIELD(shape), "cluster19",
     "sizes, skew and operations: cluster4, 12, 14, 18, 19 or 52", .max = 0},
    {"keys", CONFIG_COUNT, FIELD(keys), "100000", "generated keys", .min = 1, .max = 1e12},
    {"alpha", CONFIG_NAME, FIELD(alpha), CONFIG_OPTIONAL,
     "Zipf's exponent, in place of the shape's", .max = 0},
    {"seed", CONFIG_COUNT, FIELD(seed), "1", "chooses the keys and their order", .max = 1e15},
    {"related", CONFIG_COUNT, FIELD(related), "1", "keys of like popularity that share a {tag}",
     .min = 1, .max = 1e12},
    {"drift", CONFIG_DURATION, FIELD(drift_ms), "0",
     "the time after which a key gives way to a new one", .max = DAY_MS},
    {"crowd", CONFIG_REAL, FIELD(crowd), "0", "the fraction of requests from a flash crowd",
     .max = 1},
    {"crowd-keys", CONFIG_COUNT, FIELD(crowd_keys), "1", "the keys that the crowd wants", .min = 1,
     .max = 1e9},
    {"crowd-at", CONFIG_DURATION, FIELD(crowd_at_ms), "60s", "when it arrives", .max = DAY_MS},
    {"crowd-for", CONFIG_DURATION, FIELD(crowd_for_ms), CONFIG_OPTIONAL,
     "how long it stays, if not to the end", .min = 1, .max = DAY_MS},
    {"crowd-value-size", CONFIG_COUNT, FIELD(crowd_value_bytes), CONFIG_OPTIONAL,
     "the bytes of its values, in place of the shape's", .min = 1, .max = TRACE_VALUE_MAX},
    {"scan", CONFIG_REAL, FIELD(scan), "0", "the fraction that reads new keys under one {tag}",
     .max = 1},
    {0},
};

int generator_init(struct generator *generator, const struct generator_settings *settings,
                   struct error *error)
{
    *generator = (struct generator){.settings = *settings, .random = random_seeded(settings->seed)};
    generator->shape = shape_find(settings->shape, error);
    if (!generator->shape)
        return error_wrap(error, "--shape");
    if (settings->crowd + settings->scan > 1)
        return error_set(error, "--crowd and --scan add up to more than 1; lower one of them");
    double alpha = generator->shape->alpha;

    if (*settings->alpha &&
        quantity_parse_real(settings->alpha, 0, ZIPF_ALPHA_MAX, &alpha, error) < 0)
        return error_wrap(error, "--alpha");
    generator->salt = random_next(&generator->random);
    zipf_init(&generator->zipf, settings->keys, alpha);
    return 0;
}

static struct span plain_key(struct generator *generator, uint64_t id)
{
    return shape_key(random_mix(id ^ generator->salt), generator->key, generator->shape->key_bytes);
}

static struct span tagged_key(struct generator *generator, uint64_t tag, uint64_t id)
{
    size_t head = TAG_BYTES + 2, length = generator->shape->key_bytes;

    if (length < head + ID_BYTES_MIN)
        length = head + ID_BYTES_MIN;
    generator->key[0] = '{';
    shape_key(random_mix(tag ^ generator->salt), generator->key + 1, TAG_BYTES);
    generator->key[head - 1] = '}';
    shape_key(id, generator->key + head, length - head);
    return span_of(generator->key, length);
}

/* Each group of keys is replaced once in the drift time, at a moment of its own. */
static struct span ordinary_key(struct generator *generator, int64_t now_ms)
{
    const struct generator_settings *settings = &generator->settings;
    uint64_t rank = zipf_draw(&generator->zipf, &generator->random);
    uint64_t group = rank / settings->related;

    if (settings->drift_ms) {
        uint64_t phase_ms = random_mix(group + generator->salt) % settings->drift_ms;

        group ^= random_mix(((uint64_t)now_ms + phase_ms) / settings->drift_ms);
    }
    return settings->related > 1 ? tagged_key(generator, group, rank) : plain_key(generator, group);
}

static bool has_crowd(const struct generator_settings *settings, int64_t now_ms)
{
    int64_t since_ms = now_ms - (int64_t)settings->crowd_at_ms;

    return since_ms >= 0 && (!settings->crowd_for_ms || since_ms < (int64_t)settings->crowd_for_ms);
}

struct trace_request generator_next(struct generator *generator, int64_t now_ms)
{
    static const enum trace_operation operations[SHAPE_OP_COUNT] = {
        [SHAPE_GET] = TRACE_GET, [SHAPE_GETS] = TRACE_GET, [SHAPE_SET] = TRACE_SET,
        [SHAPE_ADD] = TRACE_SET, [SHAPE_CAS] = TRACE_SET,  [SHAPE_DELETE] = TRACE_DELETE,
    };
    const struct generator_settings *settings = &generator->settings;
    struct trace_request request = {.operation = TRACE_GET,
                                    .value_size = generator->shape->value_bytes,
                                    .ttl_s = generator->shape->ttl_s};
    double lot = random_real(&generator->random);

    if (lot < settings->scan) {
        request.key = tagged_key(generator, SCAN_IDS, generator->scanned++);
    } else if (lot < settings->scan + settings->crowd && has_crowd(settings, now_ms)) {
        if (settings->crowd_value_bytes)
            request.value_size = (uint32_t)settings->crowd_value_bytes;
        request.key = plain_key(generator,
                                CROWD_IDS + random_below(&generator->random, settings->crowd_keys));
    } else {
        request.key = ordinary_key(generator, now_ms);
        request.operation = operations[shape_draw_op(generator->shape, &generator->random)];
    }
    return request;
}
