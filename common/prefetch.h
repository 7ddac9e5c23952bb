#ifndef NAL_COMMON_PREFETCH_H
#define NAL_COMMON_PREFETCH_H

#define PREFETCH_LINE_BYTES 64

/* Starts loading the memory from `start` up to `end` into the CPU's cache. */
static inline void prefetch_range(const void *start, const void *end)
{
    for (const char *each = start; each < (const char *)end; each += PREFETCH_LINE_BYTES)
        __builtin_prefetch(each);
    __builtin_prefetch((const char *)end - 1);
}

#endif
