#include "common/switch_step.h"

#include <string.h>

const char *const switch_step_names[] = {"waiting", "through", "warm", "closing", "done", NULL};

bool switch_step_read(const char *name, enum switch_step *step)
{
    for (int i = 0; name && switch_step_names[i]; i++) {
        if (strcmp(name, switch_step_names[i]) == 0) {
            *step = i;
            return true;
        }
    }
    return false;
}

bool switch_step_read_order(const char *name, enum switch_step *step)
{
    return switch_step_read(name, step) && *step != SWITCH_WAITING && *step != SWITCH_CLOSING;
}
