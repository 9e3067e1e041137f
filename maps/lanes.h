/* Four numbers side by side, which is one register on both NEON and SSE2. */
#ifndef PILOC_LANES_H
#define PILOC_LANES_H

#include <stdint.h>

#define LANES 4

typedef float Lanes __attribute__((vector_size(4 * LANES)));
typedef int32_t Whole __attribute__((vector_size(4 * LANES))); /* a comparison gives these: all ones, or zero */

static inline double sum_of(Lanes lanes) { return (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]); }

/* Zero where the condition fails. */
static inline Lanes only(Whole condition, Lanes lanes) { return (Lanes)(condition & (Whole)lanes); }

static inline Lanes either(Whole condition, Lanes yes, Lanes no) { return (Lanes)((condition & (Whole)yes) | (~condition & (Whole)no)); }
static inline Lanes smaller(Lanes a, Lanes b) { return either(a < b, a, b); }
static inline Lanes all_of(float value) { return (Lanes){value, value, value, value}; }
static inline Lanes real_of(Whole whole) { return __builtin_convertvector(whole, Lanes); }
static inline Whole whole_of(Lanes lanes) { return __builtin_convertvector(lanes, Whole); }

static inline int any_of(Whole condition)
{
    typedef uint64_t Halves __attribute__((vector_size(4 * LANES)));
    return (((Halves)condition)[0] | ((Halves)condition)[1]) != 0;
}

#endif
