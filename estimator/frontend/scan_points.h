/* A scan as keyframes keep it. Mirrors scan_points.py. */
#ifndef PILOC_SCAN_POINTS_H
#define PILOC_SCAN_POINTS_H

#include "estimator/models/gauss_newton.h"

#define NO_WALL 2.0 /* the distance that stands for "none within reach" */

/* A return in the base frame, with the unit normal into its surface, or zeros if that is not known. */
typedef struct {
    float x, y, normal_x, normal_y;
} Spot;

/* What only the newest scan keeps about a spot. */
typedef struct {
    float lag, maybe_person;
} Detail;

/* Takes at most `most` of the spots that have a normal, and never over DIRECTIONS. `details` may be NULL. */
static inline int32_t ends_of(const Spot *spots, const Detail *details, int32_t count, int32_t most, const Job *job,
                              End *ends)
{
    const int32_t wanted = (int32_t)lesser(lesser(count, most), DIRECTIONS);
    const float temper = (float)lesser(job->worth / (wanted + 1e-9), 1);
    const float least = (float)(job->sigma * job->sigma), growth = (float)(job->sigma_per_metre * job->sigma_per_metre);
    int32_t kept = 0;
    for (int32_t k = 0; k < wanted; k++) {
        const int32_t i = spread(k, wanted, count);
        const Spot spot = spots[i];
        if (spot.normal_x == 0 && spot.normal_y == 0) continue;
        const float squared = spot.x * spot.x + spot.y * spot.y, variance = least + growth * squared;
        const Detail detail = details ? details[i] : (Detail){0, 0};
        ends[kept++] = (End){spot.x, spot.y, spot.normal_x, spot.normal_y, spot.normal_x, spot.normal_y, variance,
                             1 + 0.04f * squared, temper * say_of(squared, detail.maybe_person > 0), detail.lag,
                             detail.maybe_person > 0};
    }
    return kept;
}

static inline Spot placed(Spot spot, const double *pose, double c, double s)
{
    return (Spot){(float)(pose[0] + c * spot.x - s * spot.y), (float)(pose[1] + s * spot.x + c * spot.y),
                  (float)(c * spot.normal_x - s * spot.normal_y), (float)(s * spot.normal_x + c * spot.normal_y)};
}

#endif
