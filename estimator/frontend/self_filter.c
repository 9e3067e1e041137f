/* Finds the returns that travel with the robot. `attached` is the range at which each direction meets one, or NaN. */
#include "estimator/frontend/reprojection.h"

#define SAME_RANGE 0.04 /* metres */
#define FACING 0.5      /* the least cosine between a surface's normal and the travel, for its range to have to change */

/* Learns from two scans and the step between them, if `enough` other returns moved as they should. Returns how many. */
int32_t learn_attached(const Beams *before, const Beams *after, double x, double y, double theta, int32_t enough, double *attached)
{
    double earlier[DIRECTIONS], errors[DIRECTIONS];
    int32_t still[DIRECTIONS], changed[DIRECTIONS], stills = 0, changes = 0, explained = 0;
    const double least = FACING * sqrt(x * x + y * y);
    for (int32_t d = 0; d < DIRECTIONS; d++) earlier[d] = NAN;
    for (int32_t b = 0; b < (int32_t)before->count; b++) earlier[direction_of(before->beam[b].angle)] = before->beam[b].range;
    for (int32_t b = 0; b < (int32_t)after->count; b++) {
        const Beam *beam = after->beam + b;
        const int32_t d = direction_of(beam->angle);
        if (beam->range > attached[d] + SAME_RANGE) attached[d] = NAN;
        if (!(fabs(beam->normal_x * x + beam->normal_y * y) > least)) continue;
        if (fabs(beam->range - earlier[d]) < SAME_RANGE) still[stills++] = b;
        else changed[changes++] = b;
    }
    if (!stills) return 0;
    reproject(before, after, x, y, theta, errors);
    for (int32_t k = 0; k < changes; k++) explained += errors[changed[k]] < SAME_RANGE;
    if (explained < enough) return 0;
    for (int32_t k = 0; k < stills; k++) attached[direction_of(after->beam[still[k]].angle)] = after->beam[still[k]].range;
    return stills;
}

/* Marks the beams that end on something else. Returns how many do not. */
int32_t mark_unattached(const double *attached, const Beams *beams, uint8_t *marks)
{
    int32_t count = 0;
    for (int32_t b = 0; b < (int32_t)beams->count; b++) {
        marks[b] = !(fabs(beams->beam[b].range - attached[direction_of(beams->beam[b].angle)]) < SAME_RANGE);
        count += !marks[b];
    }
    return count;
}
