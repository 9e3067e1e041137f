/* Weighs particles by how near their beams end to walls. */
#include "estimator/beams.h"

/* Each pose's mean of `table` over `wanted` beams' ends. The table is by distance, `step` metres apart. */
void weigh_by_field(const Field *field, const float *table, int32_t entries, double step, const Beams *beams,
                    int32_t wanted, const double *poses, int32_t count, double *out)
{
    double end_x[DIRECTIONS], end_y[DIRECTIONS];
    int32_t ends = 0;
    for (int32_t b = 0; b < wanted; b++) {
        const Beam *beam = beams->beam + spread(b, wanted, (int32_t)beams->count);
        if (beam->range == INFINITY) continue;
        end_x[ends] = beam->range * beam->along_x / field->resolution;
        end_y[ends++] = beam->range * beam->along_y / field->resolution;
    }
    for (int32_t p = 0; p < count; p++) {
        double turn[2], sum = 0;
        const GridPose at = lidar_at(field, beams, poses + 3 * p, turn);
        for (int32_t b = 0; b < ends; b++) {
            const double x = at.x + turn[0] * end_x[b] - turn[1] * end_y[b];
            const double y = at.y + turn[1] * end_x[b] + turn[0] * end_y[b];
            sum += table[(int32_t)lesser(wall_distance(field, x, y) / step + 0.5, entries - 1)];
        }
        out[p] = ends ? sum / ends : 0;
    }
}
