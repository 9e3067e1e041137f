/* Distances and rays in the map frame, for callers in Python. */
#include "maps/rays.h"

void distances_at(const Field *field, const double *points, int32_t count, double *out)
{
    for (int32_t i = 0; i < count; i++) {
        const double pose[3] = {points[2 * i], points[2 * i + 1], 0};
        const GridPose at = to_grid(field, pose);
        out[i] = wall_distance(field, at.x, at.y);
    }
}

void cast_rays(const Field *field, double x, double y, const double *angles, int32_t count, double max_range,
               double *out)
{
    const double pose[3] = {x, y, 0};
    const GridPose from = to_grid(field, pose);
    for (int32_t first = 0; first < count; first += RAY_BATCH) {
        const int32_t rays = count - first < RAY_BATCH ? count - first : RAY_BATCH;
        double along_x[RAY_BATCH], along_y[RAY_BATCH], *length = out + first;
        for (int32_t i = 0; i < rays; i++) {
            along_x[i] = cos(angles[first + i] + from.theta);
            along_y[i] = sin(angles[first + i] + from.theta);
            length[i] = max_range / field->resolution;
        }
        cast_batch(field, from.x, from.y, along_x, along_y, 0, length, rays);
        for (int32_t i = 0; i < rays; i++) length[i] *= field->resolution;
    }
}
