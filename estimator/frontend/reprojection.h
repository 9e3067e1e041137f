/* Reprojects the returns of a later scan into an earlier one. */
#ifndef PILOC_REPROJECTION_H
#define PILOC_REPROJECTION_H

#include "estimator/beams.h"

/* The earlier scan says nothing about a direction this many radians from its beams, unless it has few. */
#define WIDEST_GAP 0.04

static inline int is_scenery(const Beam *beam) { return beam->range < INFINITY && !maybe_person(beam); }

/* atan2 to within 0.002 rad, which is a quarter of the least gap between beams. */
static inline double rough_bearing(double x, double y)
{
    const double across = fabs(x), up = fabs(y), ratio = lesser(across, up) / (greater(across, up) + 1e-300);
    const double least = ratio * (TAU / 8 + (1 - ratio) * (0.2447 + 0.0663 * ratio));
    const double acute = up > across ? TAU / 4 - least : least;
    return copysign(x < 0 ? TAU / 2 - acute : acute, y);
}

/* The base moved by x, y and theta between the scans. For each later beam, `errors` receives how far its end lies
 * outside the ranges that the earlier beams to either side read, or NaN unless all three hit static surfaces. */
static inline void reproject(const Beams *before, const Beams *after, double x, double y, double theta, double *errors)
{
    const double c = cos(theta), s = sin(theta);
    const int32_t count = (int32_t)before->count;
    const double gap = greater(WIDEST_GAP, 1.1 * TAU / greater(count, 24));
    int32_t right = 1;
    for (int32_t b = 0; b < (int32_t)after->count; b++) {
        const Beam *beam = after->beam + b;
        errors[b] = NAN;
        if (count < 2 || !is_scenery(beam)) continue;
        const double u = after->x + beam->range * beam->along_x, v = after->y + beam->range * beam->along_y;
        const double seen_x = x + c * u - s * v - before->x, seen_y = y + s * u + c * v - before->y;
        const double angle = rough_bearing(seen_x, seen_y), range = sqrt(seen_x * seen_x + seen_y * seen_y);
        while (right > 1 && before->beam[right - 1].angle > angle) right--;
        while (right < count - 1 && before->beam[right].angle < angle) right++;
        const Beam *one = before->beam + right - 1, *other = one + 1;
        if (!(fabs(one->angle - angle) < gap && fabs(other->angle - angle) < gap)) continue;
        if (!is_scenery(one) || !is_scenery(other)) continue;
        errors[b] = greater(lesser(one->range, other->range) - range, range - greater(one->range, other->range));
    }
}

#endif
