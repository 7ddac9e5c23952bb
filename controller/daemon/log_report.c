#include "controller/daemon/log_report.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/packed.h"
#include "controller/state/record_json.h"

static void read_offers(struct span text, uint32_t block_sets, struct buffer *offers)
{
    uint64_t index, role;
    struct cluster_offer offer;

    while (packed_take(&text, &index) && packed_take(&text, &role) &&
           packed_take(&text, &offer.incarnation) && packed_take(&text, &offer.epoch) &&
           packed_take(&text, &offer.new_epoch)) {
        if (index >= block_sets || role == LOG_ROLE_NONE || role >= LOG_ROLE_COUNT)
            continue;
        offer.index = (uint32_t)index;
        offer.role = (enum log_role)role;
        buffer_append(offers, span_of(&offer, sizeof offer));
    }
}

struct cluster_log_hello log_hello_decode(json_t *body, uint32_t block_sets,
                                          struct log_hello_room *room)
{
    json_t *log = json_object_get(body, "log"), *view = json_object_get(log, "view");
    const char *offers = json_string_value(json_object_get(log, "offers"));
    struct error error;

    *room = (struct log_hello_room){0};
    if (offers)
        read_offers(span_of_string(offers), block_sets, &room->offers);
    return (struct cluster_log_hello){
        .on = json_is_object(log),
        .lossy = json_is_true(json_object_get(log, "lossy")),
        .view = view && view_decode(view, &room->view, &error) == 0 ? &room->view : NULL,
        .offers = (const struct cluster_offer *)room->offers.data,
        .offer_count = buffer_length(&room->offers) / sizeof(struct cluster_offer)};
}

void log_hello_room_free(struct log_hello_room *room)
{
    free(room->view.nodes);
    free(room->view.protected);
    free(room->view.warm_switch);
    buffer_free(&room->offers);
}

void log_report_decode(const json_t *body, struct log_report *report)
{
    const char *mode = "", *fault = "", *dropped = "";

    *report = (struct log_report){0};
    json_unpack(json_object_get(body, "log"), "{s:s, s:I, s:I, s?I, s?I, s?s, s?s}", "mode", &mode,
                "bytes", &report->bytes, "limit", &report->limit, "unlogged", &report->unlogged,
                "trims", &report->trims, "fault", &fault, "dropped", &dropped);
    snprintf(report->mode, sizeof report->mode, "%s", mode);
    snprintf(report->fault, sizeof report->fault, "%s", fault);
    snprintf(report->dropped, sizeof report->dropped, "%s", dropped);
}

json_t *log_report_encode(const struct log_report *report)
{
    if (!*report->mode)
        return json_null();
    return json_pack("{s:s, s:I, s:I, s:I, s:I, s:o?, s:o?}", "mode", report->mode, "bytes",
                     report->bytes, "limit", report->limit, "unlogged_block_sets", report->unlogged,
                     "trims", report->trims, "fault",
                     *report->fault ? json_string(report->fault) : NULL, "dropped",
                     *report->dropped ? json_string(report->dropped) : NULL);
}
