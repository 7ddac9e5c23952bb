#include "controller/daemon/poll_reply.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/packed.h"

#define LOAD_COUNTS 8 /* in a row, with its index */

static const char *const claim_states[] = {
    [CLAIMED_SERVING] = "serving",
    [CLAIMED_SENDING] = "sending",
    [CLAIMED_IN_DOUBT] = "in_doubt",
    [CLAIMED_RECEIVING] = "receiving",
};

static bool read_number(const json_t *value, uint64_t max, uint64_t *number)
{
    *number = (uint64_t)json_integer_value(value);
    return json_is_integer(value) && *number <= max;
}

static bool read_claim(const json_t *row, uint32_t block_sets, struct cluster_claim *claim)
{
    const uint64_t epoch_max = (uint64_t)CLUSTER_TERM_MAX * CLUSTER_EPOCHS_PER_TERM;
    const char *state = json_string_value(json_array_get(row, 2));
    uint64_t index;
    size_t found = 0;

    while (state && found < COUNT_OF(claim_states) && strcmp(state, claim_states[found]) != 0)
        found++;
    if (!state || found == COUNT_OF(claim_states) ||
        !read_number(json_array_get(row, 0), block_sets - 1, &index))
        return false;
    *claim = (struct cluster_claim){
        .index = index,
        .state = (enum cluster_claim_state)found,
        .target_incarnation = (uint64_t)json_integer_value(json_array_get(row, 5)),
        .asking = json_is_true(json_array_get(row, 6)),
    };
    return read_number(json_array_get(row, 1), epoch_max, &claim->epoch) &&
           (claim->state == CLAIMED_SERVING ||
            read_number(json_array_get(row, 4), epoch_max, &claim->new_epoch));
}

static const char *const copy_states[] = {
    [COPY_NONE] = "", [COPY_FILLING] = "filling", [COPY_READY] = "ready", [COPY_ENDING] = "ending"};

/* An owner's row has the copy's state and node too. */
static bool read_copy(const json_t *row, uint32_t block_sets, bool of_owner,
                      struct cluster_copy_claim *claim)
{
    const char *state = json_string_value(json_array_get(row, 2));
    uint64_t index;

    if (!read_number(json_array_get(row, 0), block_sets - 1, &index) ||
        !read_number(json_array_get(row, 1), (CLUSTER_TERM_MAX + 1) * CLUSTER_COPIES_PER_TERM,
                     &claim->number))
        return false;
    claim->index = (uint32_t)index;
    claim->node = json_string_value(json_array_get(row, 3));
    for (size_t i = 0; state && i < COUNT_OF(copy_states); i++)
        if (strcmp(state, copy_states[i]) == 0)
            claim->state = (enum cluster_copy_state)i;
    return !of_owner || (claim->node && claim->state != COPY_NONE);
}

static int read_copies(const json_t *body, uint32_t block_sets, struct cluster_report *report,
                       struct error *error)
{
    const json_t *own = json_object_get(body, "standbys"), *held = json_object_get(body, "copies");
    size_t owned = json_array_size(own), count = owned + json_array_size(held);
    struct cluster_copy_claim *claims;

    if (!count)
        return 0;
    if (!(report->standbys = claims = calloc(count, sizeof *claims)))
        return error_set(error, "out of memory");
    report->standby_count = owned;
    report->copies = claims + owned;
    report->copy_count = count - owned;
    for (size_t i = 0; i < count; i++)
        if (!read_copy(i < owned ? json_array_get(own, i) : json_array_get(held, i - owned),
                       block_sets, i < owned, &claims[i]))
            return error_set(error, "copy %zu of its report is malformed", i + 1);
    return 0;
}

static bool read_load(struct span *rows, uint32_t block_sets, struct cluster_load *load)
{
    uint64_t *fields[] = {&load->requests,   &load->hits,  &load->misses, &load->evictions,
                          &load->ghost_hits, &load->items, &load->bytes};
    uint64_t index;

    if (!packed_take(rows, &index) || index >= block_sets)
        return false;
    load->index = (uint32_t)index;
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        if (!packed_take(rows, fields[i]))
            return false;
    return true;
}

static int read_loads(const json_t *text, uint32_t block_sets, struct cluster_report *report,
                      struct error *error)
{
    struct span rows = span_of(json_string_value(text), json_string_length(text));
    size_t room = MIN(rows.length / LOAD_COUNTS + 1, block_sets);
    struct cluster_load *loads = calloc(room, sizeof *loads);

    if (!(report->loads = loads))
        return error_set(error, "out of memory");
    if (text && !json_is_string(text))
        return error_set(error, "the load in its report is not a text");
    for (; rows.length; report->load_count++)
        if (report->load_count == room || !read_load(&rows, block_sets, &loads[report->load_count]))
            return error_set(error, "load %zu of its report is malformed", report->load_count + 1);
    return 0;
}

int poll_reply_decode(const json_t *body, uint32_t block_sets, struct cluster_report *report,
                      struct error *error)
{
    const json_t *claim_rows = json_object_get(body, "claims");
    struct cluster_claim *claims = calloc(json_array_size(claim_rows) + 1, sizeof *claims);
    uint64_t at, ms;

    *report = (struct cluster_report){
        .leaving = json_is_true(json_object_get(body, "leaving")),
        .lapsed = json_is_true(json_object_get(body, "lapsed")),
        .link = link_state_parse(json_string_value(json_object_get(body, "link"))),
        .has_claims = json_is_array(claim_rows),
        .claims = claims,
        .claim_count = json_array_size(claim_rows),
    };
    if (!claims)
        return error_set(error, "out of memory");
    if (!read_number(json_object_get(body, "at"), INT64_MAX, &at) ||
        !read_number(json_object_get(body, "ms"), INT64_MAX, &ms) ||
        (report->has_claims &&
         !read_number(json_object_get(body, "incarnation"), INT64_MAX, &report->incarnation)))
        return error_set(error, "its report has no valid time or incarnation");
    report->at = (int64_t)at;
    report->ms = ms < INT32_MAX ? (uint32_t)ms : INT32_MAX;
    for (size_t i = 0; i < report->claim_count; i++)
        if (!read_claim(json_array_get(claim_rows, i), block_sets, &claims[i]))
            return error_set(error, "claim %zu of its report is malformed", i + 1);
    if (read_copies(body, block_sets, report, error) < 0)
        return -1;
    return read_loads(json_object_get(body, "load"), block_sets, report, error);
}

void poll_reply_free(struct cluster_report *report)
{
    free((void *)report->claims);
    free((void *)report->standbys);
    free((void *)report->loads);
}
