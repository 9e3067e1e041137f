/* Sorts a sweep's readings by direction, drops the invalid ones, and finds the surfaces among the rest. */
#include "estimator/normals.h"

static double squared_gap(const Beam *a, const Beam *b)
{
    const double x = a->range * a->along_x - b->range * b->along_x, y = a->range * a->along_y - b->range * b->along_y;
    return x * x + y * y;
}

/* Neighbours are on one surface unless they lie further apart than they would on a slanted wall. */
static int joined(const Beam *a, const Beam *b)
{
    const double fan = lesser(fabs(a->along_x * b->along_y - a->along_y * b->along_x), 0.05);
    const double most = 0.08 + (0.02 + 3 * fan) * lesser(a->range, b->range);
    return a->range + b->range < INFINITY && squared_gap(a, b) < most * most;
}

static void measure_breadths(Beam *beam, int32_t count)
{
    for (int32_t first = 0, last; first < count; first = last + 1) {
        double widest = 0;
        for (last = first; last + 1 < count && joined(beam + last, beam + last + 1); last++)
            widest = greater(widest, squared_gap(beam + first, beam + last + 1));
        for (int32_t b = first; b <= last; b++) beam[b].breadth = sqrt(widest);
    }
}

/* Moves each reading, in place, to where the lidar would have had it at the end of the sweep. `knots` are the base's
 * poses as seen from there, at even steps over `seconds`. The angles are put on the base's axes, and the times go
 * in as offsets and come out as lags. Only the head of `lidar` is read. */
void deskew(const Beams *lidar, const double *knots, int32_t knot_count, double seconds, double sign, double yaw,
            double min_range, double *angles, double *ranges, double *lags, int32_t count)
{
    const int off_centre = lidar->x != 0 || lidar->y != 0;
    for (int32_t i = 0; i < count; i++) {
        lags[i] = lesser(greater(-lags[i] / seconds, 0), 1), angles[i] = sign * angles[i] + yaw;
        const double position = lags[i] * (knot_count - 1);
        const int32_t k = (int32_t)lesser(position, knot_count - 2);
        double move[3];
        for (int32_t j = 0; j < 3; j++)
            move[j] = knots[3 * k + j] + (position - k) * (knots[3 * k + 3 + j] - knots[3 * k + j]);
        angles[i] += move[2];
        if (!(ranges[i] > min_range && ranges[i] < lidar->max_range)) continue;
        double x = move[0] + ranges[i] * cos(angles[i]), y = move[1] + ranges[i] * sin(angles[i]);
        if (off_centre) {
            const double c = cos(move[2]) - 1, s = sin(move[2]);
            x += c * lidar->x - s * lidar->y, y += s * lidar->x + c * lidar->y;
        }
        angles[i] = atan2(y, x), ranges[i] = sqrt(x * x + y * y);
    }
}

/* Keeps the valid beam nearest to each direction, so that neither the order nor the density of the readings
 * matters. `out` has room for DIRECTIONS beams, and `lags` may be NULL. */
void gather_beams(const double *angles, const double *ranges, const double *lags, int32_t count, double sign, double yaw,
                  double min_range, Beams *out)
{
    int32_t nearest[DIRECTIONS], kept = 0;
    float miss[DIRECTIONS];
    for (int32_t d = 0; d < DIRECTIONS; d++) nearest[d] = -1;
    for (int32_t i = 0; i < count; i++) {
        if (!(ranges[i] > min_range && fabs(angles[i]) < 1e4)) continue;
        const double angle = sign * angles[i] + yaw, position = angle * (DIRECTIONS / TAU);
        const int32_t d = direction_of(angle);
        const float off = (float)lesser(fabs(position - round_down(position + 0.5)), 0.5) + (ranges[i] >= out->max_range);
        if (nearest[d] < 0 || off < miss[d]) nearest[d] = i, miss[d] = off;
    }
    for (int32_t d = 0; d < DIRECTIONS; d++) {
        const int32_t i = nearest[(d + DIRECTIONS / 2) % DIRECTIONS];
        if (i < 0) continue;
        const double angle = wrap_angle(sign * angles[i] + yaw);
        const int returned = ranges[i] < out->max_range;
        out->beam[kept++] = (Beam){angle, returned ? ranges[i] : INFINITY, cos(angle), sin(angle), 0, 0, 0, lags ? lags[i] : 0};
    }
    measure_breadths(out->beam, kept);
    fit_normals(out->beam, kept);
    finish_beams(out, kept);
}

/* Keeps at most `most` of the beams, spread evenly; and of those, the ones that `wanted` marks, unless it is NULL. */
void select_beams(const Beams *beams, int32_t most, const uint8_t *wanted, Beams *out)
{
    int32_t kept = 0;
    *out = *beams;
    for (int32_t b = 0; b < most; b++)
        if (!wanted || wanted[b]) out->beam[kept++] = beams->beam[spread(b, most, (int32_t)beams->count)];
    finish_beams(out, kept);
}
