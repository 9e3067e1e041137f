/* How much of a scan the one before contradicts. */
#include "estimator/frontend/reprojection.h"

int32_t count_contradicted(const Beams *before, const Beams *after, double x, double y, double theta, double tolerance,
                           double tolerance_per_metre)
{
    double errors[DIRECTIONS];
    int32_t count = 0;
    reproject(before, after, x, y, theta, errors);
    for (int32_t b = 0; b < (int32_t)after->count; b++) count += errors[b] > tolerance + tolerance_per_metre * after->beam[b].range;
    return count;
}
