/* Finds which way the surface faces at each return. */
#ifndef PILOC_NORMALS_H
#define PILOC_NORMALS_H

#include "estimator/beams.h"

#define NEIGHBOURHOOD 0.12 /* metres either side, near the lidar */
#define MOST_NEIGHBOURS 12
#define FARTHEST_SURFACE 1000 /* metres; one absurd range would spoil the sums for all */

typedef struct {
    double x, y, xx, xy, yy;
} Moments;

typedef struct {
    double x, y;
    Moments before; /* summed over all earlier returns, so that any run's sums are one subtraction */
    Beam *beam;
} Return;

static inline double squared_apart(const Return *a, const Return *b) { return (a->x - b->x) * (a->x - b->x) + (a->y - b->y) * (a->y - b->y); }

/* Fits a line to the ends from `first` to `last`. Returns whether its variance across is under that `share` of along. */
static inline int fit_line(const Return *ends, int32_t first, int32_t last, double share, double *normal)
{
    const Moments a = ends[first].before, b = ends[last + 1].before;
    const double per_end = 1.0 / (last - first + 1), x = b.x - a.x, y = b.y - a.y;
    const double xx = b.xx - a.xx - x * x * per_end, xy = b.xy - a.xy - x * y * per_end, yy = b.yy - a.yy - y * y * per_end;
    const double half = (xx - yy) / 2, root = sqrt(half * half + xy * xy), mean = (xx + yy) / 2;
    const double u = half > 0 ? -xy : root - half, v = half > 0 ? half + root : -xy;
    if (!(root > 1e-10 && mean - root < share * (mean + root))) return 0;
    const double per_length = 1 / sqrt(u * u + v * v);
    normal[0] = u * per_length, normal[1] = v * per_length;
    return 1;
}

static inline void fit_normals(Beam *beams, int32_t beam_count)
{
    Return ends[DIRECTIONS + 1];
    Moments sums = {0};
    int32_t count = 0;
    for (Beam *beam = beams; beam < beams + beam_count; beam++) {
        if (!(beam->range < FARTHEST_SURFACE)) continue;
        const double x = beam->range * beam->along_x, y = beam->range * beam->along_y;
        ends[count++] = (Return){x, y, sums, beam};
        sums = (Moments){sums.x + x, sums.y + y, sums.xx + x * x, sums.xy + x * y, sums.yy + y * y};
    }
    ends[count].before = sums;
    for (int32_t i = 0; i < count; i++) {
        Beam *beam = ends[i].beam;
        const double reach = NEIGHBOURHOOD + 0.025 * beam->range;
        int32_t first = i, last = i;
        while (first > 0 && i - first < MOST_NEIGHBOURS && squared_apart(ends + first - 1, ends + i) < reach * reach) first--;
        while (last + 1 < count && last - i < MOST_NEIGHBOURS && squared_apart(ends + last + 1, ends + i) < reach * reach) last++;
        double normal[2] = {0, 0};
        int known = last - first >= 2 && fit_line(ends, first, last, 0.25, normal);
        if (!known && i > 0 && i + 1 < count) {
            /* A wall seen at a glancing angle is a row of lone returns; a thin post stands before both sides. */
            const double before = sqrt(squared_apart(ends + i - 1, ends + i)), after = sqrt(squared_apart(ends + i + 1, ends + i));
            const int even = before < 3 * after && after < 3 * before && before + after < 0.3 * beam->range;
            known = even && fit_line(ends, i - 1, i + 1, 0.004, normal);
            const int post = first > 0 && last + 1 < count && ends[first - 1].beam->range > beam->range + reach &&
                             ends[last + 1].beam->range > beam->range + reach;
            if (!known && post) normal[0] = beam->along_x, normal[1] = beam->along_y, known = 1;
        }
        const double sign = !known ? 0 : normal[0] * beam->along_x + normal[1] * beam->along_y < 0 ? -1 : 1;
        beam->normal_x = sign * normal[0], beam->normal_y = sign * normal[1];
    }
}

#endif
