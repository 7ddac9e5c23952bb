#include "common/switch_step.h"

#include <string.h>

const char *const switch_step_names[] = {"through", "warm", "closing", "done", NULL};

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
