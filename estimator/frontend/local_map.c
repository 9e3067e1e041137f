/* A small map of recent scans, as averaged points with normals, and matching against it. */
#include "estimator/frontend/scan_points.h"

#define SIDE 512 /* patches; the map wraps round, and a patch from across the wrap is too far away to count */
#define PATCH 0.1
#define MOST_ENDS 180 /* more returns take longer and match no better */

/* Sums over the spots in one square. It is empty unless its `age` is the map's. */
typedef struct {
    float x, y, normal_x, normal_y, count;
    int32_t age;
} Patch;

typedef struct {
    const Patch *patches;
    int32_t age;
} LocalMap;

static inline size_t patch_at(int32_t column, int32_t row) { return (size_t)(row & (SIDE - 1)) * SIDE + (column & (SIDE - 1)); }

void add_surfaces(Patch *patches, int32_t age, const Spot *spots, int32_t count, double x, double y, double theta)
{
    const double pose[2] = {x, y}, c = cos(theta), s = sin(theta);
    for (int32_t i = 0; i < count; i++) {
        if (spots[i].normal_x == 0 && spots[i].normal_y == 0) continue;
        const Spot spot = placed(spots[i], pose, c, s);
        Patch *patch = patches + patch_at(round_down(spot.x * (1 / PATCH)), round_down(spot.y * (1 / PATCH)));
        if (patch->age != age) {
            *patch = (Patch){spot.x, spot.y, spot.normal_x, spot.normal_y, 1, age};
        } else if (patch->normal_x * spot.normal_x + patch->normal_y * spot.normal_y > 0.5f &&
                   fabsf(patch->x - spot.x) + fabsf(patch->y - spot.y) < 1) {
            const float share = 1 / ++patch->count;
            patch->x += share * (spot.x - patch->x), patch->y += share * (spot.y - patch->y);
            patch->normal_x += share * (spot.normal_x - patch->normal_x);
            patch->normal_y += share * (spot.normal_y - patch->normal_y);
        }
    }
}

/* A blend of the distances to nearby patches' lines. Taking only the nearest would snap to their noise. */
static inline double measure_surfaces(const void *walls, const double *at, const double *along, double slack,
                                      double *slope)
{
    const LocalMap *map = walls;
    const int32_t column = round_down(at[0] * (1 / PATCH)), row = round_down(at[1] * (1 / PATCH));
    const int32_t reach = slack > 0.008 ? 3 : slack > 0.002 ? 2 : 1;
    float total = 0, distance = 0, normal_x = 0, normal_y = 0;
    for (int32_t v = row - reach; v <= row + reach; v++)
        for (int32_t u = column - reach; u <= column + reach; u++) {
            const Patch *patch = map->patches + patch_at(u, v);
            if (patch->age != map->age) continue;
            const float nx = patch->normal_x + (float)along[0], ny = patch->normal_y + (float)along[1];
            const float x = (float)at[0] - patch->x, y = (float)at[1] - patch->y, squared = x * x + y * y;
            if (nx * nx + ny * ny < 3 || !(squared < 1)) continue;
            const float soft = 0.004f + squared, weight = patch->count / ((patch->count + 2) * soft * soft);
            total += weight, distance += weight * (x * nx + y * ny), normal_x += weight * nx, normal_y += weight * ny;
        }
    slope[0] = slope[1] = 0;
    /* What has not been seen yet is only half a misfit, or standing still would always fit best. */
    if (total == 0) return 2.4 * sqrt(0.001 + slack);
    const double per_length = 1 / sqrt((double)normal_x * normal_x + (double)normal_y * normal_y);
    slope[0] = normal_x * per_length, slope[1] = normal_y * per_length;
    return distance * per_length;
}

void match_surfaces(const Patch *patches, int32_t age, const Spot *spots, int32_t count, const Detail *details,
                    double capture, Job *job)
{
    End ends[DIRECTIONS];
    const LocalMap map = {patches, age};
    descend(measure_surfaces, &map, ends, ends_of(spots, details, count, MOST_ENDS, job, ends), capture, job);
}
