/* The little that is needed of math.h, which some PLCs do not allow in real time. Comparing a NaN can stop their
 * runtime, so a number from outside passes `is_finite`, which looks only at its bits, before anything else. */
#ifndef CRANESTACK_ARITHMETIC_H
#define CRANESTACK_ARITHMETIC_H

#include <stdint.h>
#include <string.h>

static inline int is_finite(const double *number)
{
    uint64_t bits;
    memcpy(&bits, number, sizeof bits);
    return (bits >> 52 & 0x7FF) != 0x7FF;
}

static inline int is_finite_float(const float *number)
{
    uint32_t bits;
    memcpy(&bits, number, sizeof bits);
    return (bits >> 23 & 0xFF) != 0xFF;
}

static inline double magnitude(double x) { return x < 0 ? -x : x; }
static inline double lesser(double a, double b) { return a < b ? a : b; }
static inline double greater(double a, double b) { return a > b ? a : b; }
static inline double within(double x, double limit) { return greater(-limit, lesser(x, limit)); }

/* Halves go away from zero. */
static inline int64_t rounded(double x)
{
    int64_t whole = (int64_t)x;
    double rest = x - (double)whole;
    return whole + (rest >= 0.5) - (rest <= -0.5);
}

#endif
