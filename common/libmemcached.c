#include "common/libmemcached.h"

#include <dlfcn.h>
#include <pthread.h>

#define LIBRARY_FILE "libmemcached.so.11"

struct libmemcached_calls libmemcached;
static struct error failure;

static void *find(void *handle, const char *name)
{
    void *call = dlsym(handle, name);

    if (!call)
        error_format(&failure, LIBRARY_FILE " has no %s", name);
    return call;
}

static void load(void)
{
    void *handle = dlopen(LIBRARY_FILE, RTLD_NOW);

    if (!handle) {
        error_format(&failure, "%s; install libmemcached", dlerror());
        return;
    }
#define X(name) libmemcached.name = find(handle, #name);
    LIBRARY_CALLS(X)
#undef X
}

int libmemcached_load(struct error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, load);
    return *failure.text ? error_set(error, "%s", failure.text) : 0;
}
