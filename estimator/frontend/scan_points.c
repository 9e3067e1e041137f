/* Finds which way the surface faces at each return. */
#include "estimator/frontend/scan_points.h"

#define NEIGHBOURHOOD 0.12 /* metres either side, near the lidar */
#define MOST_NEIGHBOURS 12

static double gap(const Spot *a, const Spot *b)
{
    const double x = a->x - b->x, y = a->y - b->y;
    return sqrt(x * x + y * y);
}

/* Fits a line to spots `first` to `last`. Returns the ratio of their variances across and along it. */
static double fit_line(const Spot *spots, int32_t first, int32_t last, double *normal)
{
    double x = 0, y = 0, xx = 0, xy = 0, yy = 0;
    for (int32_t i = first; i <= last; i++) {
        const double u = spots[i].x - spots[first].x, v = spots[i].y - spots[first].y;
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

/* `spots` and `lags` have room for every return. */
void fit_normals(const Beams *beams, Spot *spots, float *lags)
{
    double range[DIRECTIONS];
    int32_t count = 0;
    for (const Beam *beam = beams->beam; beam < beams->beam + (int32_t)beams->count; beam++) {
        if (beam->range == INFINITY) continue;
        range[count] = beam->range, lags[count] = (float)beam->lag;
        spots[count++] = (Spot){(float)(beams->x + beam->range * beam->along_x),
                                (float)(beams->y + beam->range * beam->along_y), 0, 0};
    }
    for (int32_t i = 0; i < count; i++) {
        const double reach = NEIGHBOURHOOD + 0.025 * range[i];
        const double ray[2] = {(spots[i].x - beams->x) / range[i], (spots[i].y - beams->y) / range[i]};
        int32_t first = i, last = i;
        while (first > 0 && i - first < MOST_NEIGHBOURS && gap(spots + first - 1, spots + i) < reach) first--;
        while (last + 1 < count && last - i < MOST_NEIGHBOURS && gap(spots + last + 1, spots + i) < reach) last++;
        double normal[2] = {0, 0};
        int known = last - first >= 2 && fit_line(spots, first, last, normal) < 0.25;
        if (!known && i > 0 && i + 1 < count) {
            /* A wall seen at a glancing angle is a row of lone returns; a thin post stands before both sides. */
            const double before = gap(spots + i - 1, spots + i), after = gap(spots + i + 1, spots + i);
            const int even = before < 3 * after && after < 3 * before && before + after < 0.3 * range[i];
            known = even && fit_line(spots, i - 1, i + 1, normal) < 0.004;
            const int post = first > 0 && last + 1 < count && range[first - 1] > range[i] + reach &&
                             range[last + 1] > range[i] + reach;
            if (!known && post) normal[0] = ray[0], normal[1] = ray[1], known = 1;
        }
        const double sign = !known ? 0 : normal[0] * ray[0] + normal[1] * ray[1] < 0 ? -1 : 1;
        spots[i].normal_x = (float)(sign * normal[0]), spots[i].normal_y = (float)(sign * normal[1]);
    }
}
