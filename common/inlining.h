#ifndef NAL_COMMON_INLINING_H
#define NAL_COMMON_INLINING_H

/* For the few functions that run for each request. The compiler inlines all that they call and that
 * it can see, so the structs that they pass stay in registers. */
#define INLINES_ALL __attribute__((flatten))

#endif
