/* What a status says of protected keys, in words for status, top, protect and doctor. */
#ifndef NAL_CONTROLLER_NALCTL_PROTECTION_H
#define NAL_CONTROLLER_NALCTL_PROTECTION_H

#include <jansson.h>

/* Prints nothing if there are no prefixes. */
void protection_print(const json_t *status);
/* A string that says why a node does not keep all the protected items, or NULL if it does. */
json_t *protection_warning(const json_t *node);
/* Appends those of all nodes, if there are prefixes. */
void protection_add_warnings(const json_t *status, json_t *warnings);

#endif
