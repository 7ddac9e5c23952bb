#include "cacheagent/net/nftables.h"

#include <assert.h>
#include <errno.h>
#include <libnftnl/chain.h>
#include <libnftnl/rule.h>
#include <libnftnl/set.h>
#include <libnftnl/table.h>
#include <stdalign.h>

#include <linux/netfilter/nf_tables.h>

/* libnftnl writes without a bound, so each message gets room for the longest rule. */
#define MESSAGE_BYTES_MAX (16 << 10)

/* Notes a failed allocation. */
static void check(struct nftables_batch *batch, bool allocated)
{
    if (!allocated)
        batch->messages.failed = true;
}

/* The result is NULL if the batch has failed. Otherwise the caller adds a payload and ends it. */
static struct nlmsghdr *begin_message(struct nftables_batch *batch, uint16_t type, uint16_t flags)
{
    char *room = buffer_reserve(&batch->messages, MESSAGE_BYTES_MAX);

    return batch->messages.failed ? NULL
                                  : nftnl_nlmsg_build_hdr(room, type, batch->family, flags, 0);
}

static void end_message(struct nftables_batch *batch, const struct nlmsghdr *message)
{
    assert(message->nlmsg_len <= MESSAGE_BYTES_MAX);
    buffer_commit(&batch->messages, message->nlmsg_len);
}

static void put_delimiter(struct nftables_batch *batch, struct nlmsghdr *(*put)(char *, uint32_t))
{
    char *room = buffer_reserve(&batch->messages, MESSAGE_BYTES_MAX);

    if (room)
        end_message(batch, put(room, 0));
}

void nftables_begin(struct nftables_batch *batch, uint16_t family, const char *table)
{
    *batch = (struct nftables_batch){.family = family, .table = table};
    put_delimiter(batch, nftnl_batch_begin);
}

/*
 * Returns the first error number, or 0. The kernel applies the batch within the send, and answers
 * only the commands that fail. All answers are read, so that none is taken for the next batch's.
 */
static int send_batch(struct mnl_socket *socket, struct span messages)
{
    alignas(struct nlmsghdr) char answer[NETLINK_ANSWER_BYTES];
    int cause = 0;

    if (mnl_socket_sendto(socket, messages.data, messages.length) < 0)
        return errno;
    for (;;) {
        ssize_t length = mnl_socket_recvfrom(socket, answer, sizeof answer);

        if (length < 0 && errno != ENOBUFS)
            return cause || errno == EAGAIN ? cause : errno;
        if ((length < 0 || mnl_cb_run(answer, length, 0, 0, NULL, NULL) < 0) && !cause)
            cause = errno;
    }
}

int nftables_commit(struct nftables_batch *batch, struct mnl_socket *socket, struct error *error)
{
    assert(!batch->rule);
    put_delimiter(batch, nftnl_batch_end);

    int cause = batch->messages.failed ? ENOMEM : send_batch(socket, buffer_span(&batch->messages));

    buffer_free(&batch->messages);
    if (!cause)
        return 0;
    error_format(error, "change the nftables table %s: %s", batch->table,
                 cause == EPERM ? "needs CAP_NET_ADMIN" : strerror(cause));
    errno = cause;
    return -1;
}

static int count_message(const struct nlmsghdr *message, void *count)
{
    (void)message;
    ++*(int *)count;
    return MNL_CB_OK;
}

int nftables_count_rules(struct mnl_socket *socket, uint16_t family, const char *table)
{
    alignas(struct nlmsghdr) char room[NETLINK_REQUEST_BYTES + NFT_TABLE_MAXNAMELEN] = {0};
    struct nlmsghdr *request = nftnl_nlmsg_build_hdr(room, NFT_MSG_GETRULE, family, NLM_F_DUMP, 0);
    int count = 0;

    mnl_attr_put_strz(request, NFTA_RULE_TABLE, table);
    netlink_ask(socket, request, count_message, &count);
    return count;
}

static void put_table(struct nftables_batch *batch, uint16_t type, uint16_t flags)
{
    struct nftnl_table *table = nftnl_table_alloc();
    struct nlmsghdr *message;

    check(batch, table != NULL);
    if (!table)
        return;
    check(batch, nftnl_table_set_str(table, NFTNL_TABLE_NAME, batch->table) == 0);
    if ((message = begin_message(batch, type, flags))) {
        nftnl_table_nlmsg_build_payload(message, table);
        end_message(batch, message);
    }
    nftnl_table_free(table);
}

void nftables_add_table(struct nftables_batch *batch)
{
    put_table(batch, NFT_MSG_NEWTABLE, NLM_F_CREATE);
}

void nftables_delete_table(struct nftables_batch *batch)
{
    put_table(batch, NFT_MSG_DELTABLE, 0);
}

void nftables_reset_table(struct nftables_batch *batch)
{
    nftables_add_table(batch); /* so that there is one to delete */
    nftables_delete_table(batch);
    nftables_add_table(batch);
}

void nftables_flush_table(struct nftables_batch *batch)
{
    struct nlmsghdr *message = begin_message(batch, NFT_MSG_DELRULE, 0);

    if (!message)
        return;
    mnl_attr_put_strz(message, NFTA_RULE_TABLE, batch->table);
    end_message(batch, message);
}

void nftables_add_chain(struct nftables_batch *batch, const struct nftables_chain *chain)
{
    struct nftnl_chain *object = nftnl_chain_alloc();
    struct nlmsghdr *message;

    check(batch, object != NULL);
    if (!object)
        return;
    check(batch, nftnl_chain_set_str(object, NFTNL_CHAIN_TABLE, batch->table) == 0 &&
                     nftnl_chain_set_str(object, NFTNL_CHAIN_NAME, chain->name) == 0);
    if (chain->type) {
        check(batch, nftnl_chain_set_str(object, NFTNL_CHAIN_TYPE, chain->type) == 0);
        nftnl_chain_set_u32(object, NFTNL_CHAIN_HOOKNUM, chain->hook);
        nftnl_chain_set_s32(object, NFTNL_CHAIN_PRIO, chain->priority);
    }
    if ((message = begin_message(batch, NFT_MSG_NEWCHAIN, NLM_F_CREATE))) {
        nftnl_chain_nlmsg_build_payload(message, object);
        end_message(batch, message);
    }
    nftnl_chain_free(object);
}

static struct nftnl_set *new_set(struct nftables_batch *batch, const char *name)
{
    struct nftnl_set *set = nftnl_set_alloc();

    check(batch, set && nftnl_set_set_str(set, NFTNL_SET_TABLE, batch->table) == 0 &&
                     nftnl_set_set_str(set, NFTNL_SET_NAME, name) == 0);
    return set;
}

/* Frees the set, with its elements. */
static void put_set(struct nftables_batch *batch, uint16_t type, struct nftnl_set *set)
{
    struct nlmsghdr *message =
        begin_message(batch, type, type == NFT_MSG_DELSETELEM ? 0 : NLM_F_CREATE);

    if (message) {
        if (type == NFT_MSG_NEWSET)
            nftnl_set_nlmsg_build_payload(message, set);
        else
            nftnl_set_elems_nlmsg_build_payload(message, set);
        end_message(batch, message);
    }
    nftnl_set_free(set);
}

void nftables_add_set(struct nftables_batch *batch, const char *name, enum nftables_key key,
                      uint32_t flags)
{
    struct nftnl_set *set = new_set(batch, name);

    if (!set)
        return;
    nftnl_set_set_u32(set, NFTNL_SET_ID, ++batch->set_count);
    nftnl_set_set_u32(set, NFTNL_SET_FLAGS, flags);
    nftnl_set_set_u32(set, NFTNL_SET_KEY_TYPE, key);
    nftnl_set_set_u32(set, NFTNL_SET_KEY_LEN,
                      key == NFTABLES_KEY_ADDRESS ? sizeof(uint32_t) : sizeof(uint16_t));
    put_set(batch, NFT_MSG_NEWSET, set);
}

/* A deletion that names no element deletes them all. */
void nftables_flush_set(struct nftables_batch *batch, const char *name)
{
    struct nftnl_set *set = new_set(batch, name);

    if (set)
        put_set(batch, NFT_MSG_DELSETELEM, set);
}

static void put_element(struct nftables_batch *batch, uint16_t type, const char *name,
                        struct span key, uint64_t timeout_ms)
{
    struct nftnl_set *set = new_set(batch, name);

    assert(key.length <= NFT_DATA_VALUE_MAXLEN);
    if (!set)
        return;

    struct nftnl_set_elem *element = nftnl_set_elem_alloc();

    check(batch, element != NULL);
    if (element) {
        nftnl_set_elem_set(element, NFTNL_SET_ELEM_KEY, key.data, key.length);
        if (timeout_ms)
            nftnl_set_elem_set_u64(element, NFTNL_SET_ELEM_TIMEOUT, timeout_ms);
        nftnl_set_elem_add(set, element);
    }
    put_set(batch, type, set);
}

void nftables_add_element(struct nftables_batch *batch, const char *set, struct span key,
                          uint64_t timeout_ms)
{
    put_element(batch, NFT_MSG_NEWSETELEM, set, key, timeout_ms);
}

void nftables_delete_element(struct nftables_batch *batch, const char *set, struct span key)
{
    put_element(batch, NFT_MSG_DELSETELEM, set, key, 0);
}

void nftables_rule_begin(struct nftables_batch *batch, const char *chain)
{
    assert(!batch->rule);

    struct nftnl_rule *rule = batch->rule = nftnl_rule_alloc();

    batch->rule_count++;
    batch->expression_count = 0;
    check(batch, rule && nftnl_rule_set_str(rule, NFTNL_RULE_TABLE, batch->table) == 0 &&
                     nftnl_rule_set_str(rule, NFTNL_RULE_CHAIN, chain) == 0);
}

void nftables_rule_end(struct nftables_batch *batch)
{
    struct nlmsghdr *message = begin_message(batch, NFT_MSG_NEWRULE, NLM_F_CREATE | NLM_F_APPEND);

    if (message) {
        nftnl_rule_nlmsg_build_payload(message, batch->rule);
        end_message(batch, message);
    }
    if (batch->rule)
        nftnl_rule_free(batch->rule);
    batch->rule = NULL;
}

struct nftnl_expr *nftables_rule_expression(struct nftables_batch *batch, const char *name)
{
    struct nftnl_expr *expression = batch->rule ? nftnl_expr_alloc(name) : NULL;

    batch->expression_count++;
    assert(batch->expression_count <= NFTABLES_EXPRESSIONS_MAX);
    check(batch, expression != NULL);
    if (expression)
        nftnl_rule_add_expr(batch->rule, expression);
    return expression;
}

void nftables_rule_load(struct nftables_batch *batch, uint32_t base, uint32_t offset,
                        uint32_t length)
{
    struct nftnl_expr *payload = nftables_rule_expression(batch, "payload");

    if (!payload)
        return;
    nftnl_expr_set_u32(payload, NFTNL_EXPR_PAYLOAD_DREG, NFT_REG_1);
    nftnl_expr_set_u32(payload, NFTNL_EXPR_PAYLOAD_BASE, base);
    nftnl_expr_set_u32(payload, NFTNL_EXPR_PAYLOAD_OFFSET, offset);
    nftnl_expr_set_u32(payload, NFTNL_EXPR_PAYLOAD_LEN, length);
}

void nftables_rule_load_meta(struct nftables_batch *batch, uint32_t key)
{
    struct nftnl_expr *meta = nftables_rule_expression(batch, "meta");

    if (!meta)
        return;
    nftnl_expr_set_u32(meta, NFTNL_EXPR_META_KEY, key);
    nftnl_expr_set_u32(meta, NFTNL_EXPR_META_DREG, NFT_REG_1);
}

void nftables_rule_mask(struct nftables_batch *batch, struct span mask)
{
    static const char zeros[NFT_REG_SIZE];
    struct nftnl_expr *bitwise = nftables_rule_expression(batch, "bitwise");

    assert(mask.length <= sizeof zeros);
    if (!bitwise)
        return;
    nftnl_expr_set_u32(bitwise, NFTNL_EXPR_BITWISE_SREG, NFT_REG_1);
    nftnl_expr_set_u32(bitwise, NFTNL_EXPR_BITWISE_DREG, NFT_REG_1);
    nftnl_expr_set_u32(bitwise, NFTNL_EXPR_BITWISE_LEN, mask.length);
    nftnl_expr_set(bitwise, NFTNL_EXPR_BITWISE_MASK, mask.data, mask.length);
    nftnl_expr_set(bitwise, NFTNL_EXPR_BITWISE_XOR, zeros, mask.length);
}

void nftables_rule_compare(struct nftables_batch *batch, uint32_t operation, struct span value)
{
    struct nftnl_expr *compare = nftables_rule_expression(batch, "cmp");

    assert(value.length <= NFT_DATA_VALUE_MAXLEN);
    if (!compare)
        return;
    nftnl_expr_set_u32(compare, NFTNL_EXPR_CMP_SREG, NFT_REG_1);
    nftnl_expr_set_u32(compare, NFTNL_EXPR_CMP_OP, operation);
    nftnl_expr_set(compare, NFTNL_EXPR_CMP_DATA, value.data, value.length);
}

void nftables_rule_match_meta(struct nftables_batch *batch, uint32_t key, uint32_t operation,
                              uint32_t value)
{
    nftables_rule_load_meta(batch, key);
    nftables_rule_compare(batch, operation, span_of(&value, sizeof value));
}

void nftables_rule_look_up(struct nftables_batch *batch, const char *set)
{
    struct nftnl_expr *lookup = nftables_rule_expression(batch, "lookup");

    if (!lookup)
        return;
    nftnl_expr_set_u32(lookup, NFTNL_EXPR_LOOKUP_SREG, NFT_REG_1);
    check(batch, nftnl_expr_set_str(lookup, NFTNL_EXPR_LOOKUP_SET, set) == 0);
}

static void put_verdict(struct nftables_batch *batch, uint32_t verdict, const char *chain)
{
    struct nftnl_expr *immediate = nftables_rule_expression(batch, "immediate");

    if (!immediate)
        return;
    nftnl_expr_set_u32(immediate, NFTNL_EXPR_IMM_DREG, NFT_REG_VERDICT);
    nftnl_expr_set_u32(immediate, NFTNL_EXPR_IMM_VERDICT, verdict);
    check(batch, !chain || nftnl_expr_set_str(immediate, NFTNL_EXPR_IMM_CHAIN, chain) == 0);
}

void nftables_rule_verdict(struct nftables_batch *batch, uint32_t verdict)
{
    put_verdict(batch, verdict, NULL);
}

void nftables_rule_end_with(struct nftables_batch *batch, uint32_t verdict)
{
    nftables_rule_verdict(batch, verdict);
    nftables_rule_end(batch);
}

void nftables_rule_goto(struct nftables_batch *batch, const char *chain)
{
    put_verdict(batch, (uint32_t)NFT_GOTO, chain);
}
