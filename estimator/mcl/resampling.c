/* The low-variance sampler. */
#include <stddef.h>
#include <stdint.h>

/* Takes `wanted` equal steps through the weights, of which there is at least one. `start` is from 0 to 1. */
void draw_evenly(const double *weights, int32_t count, double start, int32_t wanted, ptrdiff_t *drawn)
{
    double total = 0, edge = weights[0];
    for (int32_t p = 0; p < count; p++) total += weights[p];
    for (int32_t k = 0, p = 0; k < wanted; k++) {
        while (p < count - 1 && edge <= (k + start) * (total / wanted)) edge += weights[++p];
        drawn[k] = p;
    }
}
