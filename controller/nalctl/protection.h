/* What a status says of protected keys, in words for status, top, protect and doctor. */
#ifndef NAL_CONTROLLER_NALCTL_PROTECTION_H
#define NAL_CONTROLLER_NALCTL_PROTECTION_H

#include <jansson.h>

/* Prints nothing if there are no prefixes. */
void protection_print(const json_t *status);
/* Appends a string for each node that does not keep all the protected items. */
void protection_add_warnings(const json_t *status, json_t *warnings);

#endif
