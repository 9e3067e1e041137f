/* Finds which way the surface faces at each return. */
#ifndef PILOC_NORMALS_H
#define PILOC_NORMALS_H

#include "estimator/beams.h"

#define NEIGHBOURHOOD 0.12 /* metres either side, near the lidar */
#define MOST_NEIGHBOURS 12

typedef struct {
    double x, y;
    Beam *beam;
} Return;

static inline double gap(const Return *a, const Return *b)
{
    const double x = a->x - b->x, y = a->y - b->y;
    return sqrt(x * x + y * y);
}

/* Fits a line to the ends from `first` to `last`. Returns the ratio of their variances across and along it. */
static inline double fit_line(const Return *ends, int32_t first, int32_t last, double *normal)
{
    double x = 0, y = 0, xx = 0, xy = 0, yy = 0;
    for (int32_t i = first; i <= last; i++) {
        const double u = ends[i].x - ends[first].x, v = ends[i].y - ends[first].y;
        x += u, y += v, xx += u * u, xy += u * v, yy += v * v;
    }
    const double n = last - first + 1;
    xx -= x * x / n, xy -= x * y / n, yy -= y * y / n;
    const double half = (xx - yy) / 2, root = sqrt(half * half + xy * xy), mean = (xx + yy) / 2;
    const double u = half > 0 ? -xy : root - half, v = half > 0 ? half + root : -xy;
    const double length = sqrt(u * u + v * v);
    if (!(length > 0)) return 1;
    normal[0] = u / length, normal[1] = v / length;
    return (mean - root) / (mean + root);
}

static inline void fit_normals(Beam *beams, int32_t beam_count)
{
    Return ends[DIRECTIONS];
    int32_t count = 0;
    for (Beam *beam = beams; beam < beams + beam_count; beam++)
        if (beam->range < INFINITY) ends[count++] = (Return){beam->range * beam->along_x, beam->range * beam->along_y, beam};
    for (int32_t i = 0; i < count; i++) {
        Beam *beam = ends[i].beam;
        const double reach = NEIGHBOURHOOD + 0.025 * beam->range;
        int32_t first = i, last = i;
        while (first > 0 && i - first < MOST_NEIGHBOURS && gap(ends + first - 1, ends + i) < reach) first--;
        while (last + 1 < count && last - i < MOST_NEIGHBOURS && gap(ends + last + 1, ends + i) < reach) last++;
        double normal[2] = {0, 0};
        int known = last - first >= 2 && fit_line(ends, first, last, normal) < 0.25;
        if (!known && i > 0 && i + 1 < count) {
            /* A wall seen at a glancing angle is a row of lone returns; a thin post stands before both sides. */
            const double before = gap(ends + i - 1, ends + i), after = gap(ends + i + 1, ends + i);
            const int even = before < 3 * after && after < 3 * before && before + after < 0.3 * beam->range;
            known = even && fit_line(ends, i - 1, i + 1, normal) < 0.004;
            const int post = first > 0 && last + 1 < count && ends[first - 1].beam->range > beam->range + reach &&
                             ends[last + 1].beam->range > beam->range + reach;
            if (!known && post) normal[0] = beam->along_x, normal[1] = beam->along_y, known = 1;
        }
        const double sign = !known ? 0 : normal[0] * beam->along_x + normal[1] * beam->along_y < 0 ? -1 : 1;
        beam->normal_x = sign * normal[0], beam->normal_y = sign * normal[1];
    }
}

#endif
