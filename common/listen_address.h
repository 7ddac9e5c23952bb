/*
 * A listen address that a config gives by name. A daemon looks it up once, before its event loop
 * starts, and keeps it until it is restarted. These calls block.
 */
#ifndef NAL_COMMON_LISTEN_ADDRESS_H
#define NAL_COMMON_LISTEN_ADDRESS_H

#include "common/config.h"
#include "common/host.h"

/* Sets `at` to the first of the name's addresses that this host has. Does nothing for no name. */
int listen_address_find(const char *name, struct endpoint *at, struct error *error);
/* Tries that each second until it works, since a new host's name may enter DNS after its daemons
 * have started. It fails only when SIGTERM or SIGINT comes. */
int listen_address_await(const char *name, struct endpoint *at, struct error *error);
/* Fails, with the remedy, unless this host can bind to the address. */
int listen_address_probe(uint32_t address, struct error *error);
/* For --check. That may run before a name exists, so a failure to find one is only printed. */
int listen_address_check(const char *name, struct endpoint *at, struct error *error);

/* The name of the interface that a config gives: for `auto`, the one that has the address. */
int listen_address_interface(const char *given, uint32_t address, char name[CONFIG_NAME_MAX],
                             struct error *error);

#endif
