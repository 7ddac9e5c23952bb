/*
 * Changes to one nftables table, built with libnftnl. A batch collects commands, and the kernel
 * applies all of them at once or none. The functions that add to a batch cannot fail: a lack of
 * memory is remembered, and reported by the commit. A batch belongs to one thread, and has no lock.
 */
#ifndef NAL_NET_NFTABLES_H
#define NAL_NET_NFTABLES_H

#include <stdio.h> /* libnftnl 1.2.4 needs it first */

#include <libnftnl/expr.h>

#include "cacheagent/net/netlink.h"
#include "common/buffer.h"

/* The most expressions in one rule. */
#define NFTABLES_EXPRESSIONS_MAX 32

/* The types of set keys, by the numbers with which `nft list` recognizes them. */
enum nftables_key {
    NFTABLES_KEY_ADDRESS = 7,
    NFTABLES_KEY_ARP_OPERATION = 11,
    NFTABLES_KEY_PORT = 13,
};

/* A base chain, whose policy is to accept; or without a type, one that rules jump to. */
struct nftables_chain {
    const char *name;
    const char *type; /* "filter", "nat" or "route" */
    uint32_t hook;    /* such as NF_INET_LOCAL_IN or NF_ARP_OUT */
    int32_t priority;
};

struct nftables_batch {
    uint16_t family;
    const char *table;
    struct buffer messages;
    uint32_t set_count;
    int rule_count;
    struct nftnl_rule *rule; /* the rule that is being built, or NULL */
    unsigned expression_count;
};

/* `family` is an NFPROTO_ constant. Every batch must be committed, which releases its memory. */
void nftables_begin(struct nftables_batch *batch, uint16_t family, const char *table);
/*
 * `socket` is a NETLINK_NETFILTER socket. A failure also leaves its cause in errno, which is
 * EMSGSIZE if the batch exceeds the socket's send buffer. That holds about 2,000 commands.
 */
int nftables_commit(struct nftables_batch *batch, struct mnl_socket *socket, struct error *error);

/* How many rules the kernel has in the table; 0 if there is no such table. */
int nftables_count_rules(struct mnl_socket *socket, uint16_t family, const char *table);

/* Adding a table, chain, set or element that exists is no error. Deleting a missing one is. */
void nftables_add_table(struct nftables_batch *batch);
void nftables_delete_table(struct nftables_batch *batch);
/* Leaves an empty table, whether or not there was one before. */
void nftables_reset_table(struct nftables_batch *batch);
/* Deletes the rules of all its chains. */
void nftables_flush_table(struct nftables_batch *batch);
void nftables_add_chain(struct nftables_batch *batch, const struct nftables_chain *chain);
/* `flags` is 0, or NFT_SET_TIMEOUT if elements may expire. */
void nftables_add_set(struct nftables_batch *batch, const char *name, enum nftables_key key,
                      uint32_t flags);
void nftables_flush_set(struct nftables_batch *batch, const char *name);
/* Keys are in network byte order. An element with a timeout of 0 never expires. */
void nftables_add_element(struct nftables_batch *batch, const char *set, struct span key,
                          uint64_t timeout_ms);
void nftables_delete_element(struct nftables_batch *batch, const char *set, struct span key);

/* A rule is appended to its chain. It consists of the expressions between these two calls. */
void nftables_rule_begin(struct nftables_batch *batch, const char *chain);
void nftables_rule_end(struct nftables_batch *batch);
/* Appends any libnftnl expression, such as "meta" or "nat", for the caller to fill in. The rule
 * owns it. The result is NULL if memory has run out, and the commit then fails. */
struct nftnl_expr *nftables_rule_expression(struct nftables_batch *batch, const char *name);

/* These are the common expressions. They load into, or test, the register NFT_REG_1. */
void nftables_rule_load(struct nftables_batch *batch, uint32_t base, uint32_t offset,
                        uint32_t length);
void nftables_rule_load_meta(struct nftables_batch *batch, uint32_t key);
/* Keeps only those bits of the register. */
void nftables_rule_mask(struct nftables_batch *batch, struct span mask);
void nftables_rule_compare(struct nftables_batch *batch, uint32_t operation, struct span value);
void nftables_rule_match_meta(struct nftables_batch *batch, uint32_t key, uint32_t operation,
                              uint32_t value);
void nftables_rule_look_up(struct nftables_batch *batch, const char *set);
void nftables_rule_verdict(struct nftables_batch *batch, uint32_t verdict);
/* Gives the rule its verdict, and ends it. */
void nftables_rule_end_with(struct nftables_batch *batch, uint32_t verdict);
void nftables_rule_goto(struct nftables_batch *batch, const char *chain);

#endif
