/* Matches a scan to a map's distance field. */
#include "estimator/models/matcher.h"

static int32_t choose_ends(const Beams *beams, int32_t wanted, const Job *job, End *ends)
{
    const float temper = (float)lesser(job->worth / (wanted + 1e-9), 1);
    const float least = (float)(job->sigma * job->sigma), growth = (float)(job->sigma_per_metre * job->sigma_per_metre);
    int32_t count = 0;
    for (int32_t b = 0; b < wanted; b++) {
        const Beam *beam = beams->beam + spread(b, wanted, (int32_t)beams->count);
        if (beam->range == INFINITY) continue;
        const double range = beam->range + job->setback;
        const float squared = (float)(range * range);
        const int person = maybe_person(beam);
        ends[count++] = (End){beams->x + range * beam->along_x, beams->y + range * beam->along_y,
                              beam->along_x, beam->along_y, beam->normal_x, beam->normal_y, least + growth * squared,
                              1 + 0.04f * squared, temper * say_of(squared, person), beam->lag, person};
    }
    return count;
}

/* `wall_distance` for four ends, with its slope. One off the field is put in its corner, which is far from any wall. */
static inline Residuals measure_field(void *walls, int32_t group, Pose base, Placed ends, double slack)
{
    const Field *field = walls;
    const GridPose from = to_grid(field, (const double[]){base.x, base.y, 0});
    const float c = (float)field->cos_yaw, s = (float)field->sin_yaw, per_cell = (float)(1 / field->resolution);
    Lanes x = (float)(from.x - 0.5) + per_cell * (c * ends.x + s * ends.y);
    Lanes y = (float)(from.y - 0.5) + per_cell * (c * ends.y - s * ends.x);
    const Whole inside = (x >= 0) & (y >= 0) & (x < (float)(field->width - 1)) & (y < (float)(field->height - 1));
    x = only(inside, x), y = only(inside, y);
    const Whole column = whole_of(x), row = whole_of(y);
    const Lanes u = x - real_of(column), v = y - real_of(row);
    const uint16_t *entry[LANES];
    entries_at(field, column, row, entry);
#define EACH(offset) real_of((Whole){entry[0][offset], entry[1][offset], entry[2][offset], entry[3][offset]} >> ROOM_BITS)
    const Lanes below = EACH(0), above = EACH(FIELD_TILE + 1), rise_below = EACH(1) - below, rise_above = EACH(FIELD_TILE + 2) - above;
#undef EACH
    const Lanes low = below + u * rise_below, high = above + u * rise_above;
    const Lanes across = (rise_below + v * (rise_above - rise_below)) * (float)field->step, up = (high - low) * (float)field->step;
    (void)group, (void)slack;
    return (Residuals){(low + v * (high - low)) * (float)(field->resolution * field->step), c * across - s * up, s * across + c * up};
}

void match_scan(const Field *field, const Beams *beams, int32_t most, double capture, Job *job)
{
    End ends[DIRECTIONS];
    Field own = *field; /* which the writes in the loops cannot be thought to change */
    descend(measure_field, &own, ends, choose_ends(beams, (int32_t)lesser(most, beams->count), job, ends), capture, job);
}
