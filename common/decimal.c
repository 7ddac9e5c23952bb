#include "common/decimal.h"

static bool is_space(char c)
{
    return c == ' ' || (c >= '\t' && c <= '\r');
}

static bool read_magnitude(struct span text, uint64_t *magnitude, bool *negative)
{
    size_t at = 0;
    uint64_t sum = 0;

    while (at < text.length && is_space(text.data[at]))
        at++;
    *negative = at < text.length && text.data[at] == '-';
    if (*negative || (at < text.length && text.data[at] == '+'))
        at++;

    size_t first = at;

    for (; at < text.length && text.data[at] >= '0' && text.data[at] <= '9'; at++) {
        if (__builtin_mul_overflow(sum, 10, &sum) ||
            __builtin_add_overflow(sum, text.data[at] - '0', &sum))
            return false;
    }
    *magnitude = sum;
    return at > first && (at == text.length || is_space(text.data[at]) || !text.data[at]);
}

bool decimal_read_any(struct span text, uint64_t *number)
{
    bool negative;

    return read_magnitude(text, number, &negative) && (!negative || !*number);
}

bool decimal_read_any_signed(struct span text, int64_t *number)
{
    uint64_t magnitude;
    bool negative;

    if (!read_magnitude(text, &magnitude, &negative) || magnitude > (uint64_t)INT64_MAX + negative)
        return false;
    *number = (int64_t)(negative ? -magnitude : magnitude);
    return true;
}

/* A CAS token has 16 digits or more. Each division waits for the last, so one takes four digits. */
char *decimal_write_any(char *to, uint64_t number)
{
    char digits[DECIMAL_MAX];
    size_t at = sizeof(digits);

    for (; number >= 10000; number /= 10000) {
        unsigned four = number % 10000;

        digits[--at] = (char)('0' + four % 10);
        digits[--at] = (char)('0' + four / 10 % 10);
        digits[--at] = (char)('0' + four / 100 % 10);
        digits[--at] = (char)('0' + four / 1000);
    }
    do {
        digits[--at] = (char)('0' + number % 10);
        number /= 10;
    } while (number);
    return mempcpy(to, digits + at, sizeof(digits) - at);
}
