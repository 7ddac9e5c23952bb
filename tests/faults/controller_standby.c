/* Standbys at a controller: what its calls carry, and what it makes of the answers. */
#include "controller/core/standby.h"
#include "tests/faults/world.h"

void sim_controller_describe_copies(const struct cluster *cluster,
                                    const struct cluster_action *action, struct sim_message *call)
{
    for (; call->copy_count < action->copy_count; call->copy_count++) {
        const struct cluster_copy_number *copy = &action->copies[call->copy_count];
        const struct cluster_block_set *set = &cluster->sets[copy->index];
        struct sim_copy_claim *order = &call->copies[call->copy_count];

        *order = (struct sim_copy_claim){copy->index, .epoch = set->epoch, .number = copy->number};
        if (action->kind != ACTION_BEGIN_COPIES)
            continue;
        order->node = agent_named(cluster->nodes[set->copy.node].entry.name);
        order->incarnation = cluster->nodes[set->copy.node].entry.incarnation;
    }
    if (action->kind != ACTION_ASSIGN)
        return;
    call->witness_count = cluster_list_witnesses(cluster, call->witnesses);
    for (size_t i = 0; i < action->pair_count; i++) {
        uint32_t index = action->pairs[i].index;

        call->copies[i].number = cluster->sets[index].copy.node == action->node
                                     ? cluster_revoked_number(cluster, index)
                                     : UINT64_MAX;
    }
}

void sim_controller_read_copies(const struct sim_message *reply, struct cluster_report *report,
                                struct cluster_copy_claim *standbys,
                                struct cluster_copy_claim *copies)
{
    report->standbys = standbys;
    report->copies = copies;
    for (const struct sim_copy_claim *row = reply->copies; row < reply->copies + reply->copy_count;
         row++)
        *(row->state ? &standbys[report->standby_count++] : &copies[report->copy_count++]) =
            (struct cluster_copy_claim){row->index, row->number, row->state, agent_name(row->node)};
}

void sim_controller_hear_testimony(struct cluster *cluster, uint32_t node,
                                   const struct sim_message *reply, int64_t now)
{
    struct cluster_copy_number records[SETS_MAX];

    for (size_t i = 0; i < reply->copy_count; i++)
        records[i] = (struct cluster_copy_number){reply->copies[i].index, reply->copies[i].number};
    cluster_on_testimony(
        cluster, node, &(struct cluster_testimony){reply->incarnation, records, reply->copy_count},
        now);
}

void sim_controller_witness(struct sim_controller *leader, uint32_t node, struct sim_message reply)
{
    reply.reply = true;
    reply.refused =
        !cluster_on_revoke(leader->cluster, node, reply.incarnation,
                           (struct cluster_copy_number){reply.copy.index, reply.copy.number});
    network_send(leader->world, leader->links[node].end, &reply, 0);
}
