/* A text connection that may name a second block set. Its seeds and dictionary are guests. */
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/requests.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    requests_check_with_guests(span_of(data, size));
    return 0;
}
