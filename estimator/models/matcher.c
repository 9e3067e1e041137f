/* Matches a scan to a map's distance field. */
#include "estimator/models/gauss_newton.h"

static int32_t choose_ends(const Beams *beams, int32_t wanted, const Job *job, End *ends)
{
    const double temper = lesser(job->worth / (wanted + 1e-9), 1);
    int32_t count = 0;
    for (int32_t b = 0; b < wanted; b++) {
        const Beam *beam = beams->beam + spread(b, wanted, (int32_t)beams->count);
        if (beam->range == INFINITY) continue;
        const double range = beam->range + job->setback, growth = job->sigma_per_metre * range;
        const int person = maybe_person(beam);
        ends[count++] = (End){beams->x + range * beam->along_x, beams->y + range * beam->along_y,
                              beam->along_x, beam->along_y, beam->normal_x, beam->normal_y,
                              job->sigma * job->sigma + growth * growth, 1 + 0.04 * range * range,
                              temper * say_of(range * range, person), beam->lag, person};
    }
    return count;
}

static inline double measure_field(const void *walls, const double *at, const double *along, double slack,
                                   double *slope)
{
    const Field *field = walls;
    const double pose[3] = {at[0], at[1], 0};
    const GridPose cell = to_grid(field, pose);
    double rise[2];
    const double distance = wall_distance(field, cell.x, cell.y, rise);
    slope[0] = field->cos_yaw * rise[0] - field->sin_yaw * rise[1];
    slope[1] = field->sin_yaw * rise[0] + field->cos_yaw * rise[1];
    (void)along, (void)slack;
    return distance;
}

void match_scan(const Field *field, const Beams *beams, int32_t wanted, double capture, Job *job)
{
    End ends[DIRECTIONS];
    descend(measure_field, field, ends, choose_ends(beams, wanted, job, ends), capture, job);
}
