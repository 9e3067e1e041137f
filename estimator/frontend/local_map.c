/* Draws a local map, and matches scans to it. */
#include "estimator/frontend/local_map.h"

#define PATCH 0.1     /* metres */
#define MOST_ENDS 180 /* more returns take longer and match no better */
#define WIDEST 3      /* squares to either side that an end looks in */
#define STRAYED 0.015f /* metres that an end may move before its line is looked for again */

static inline int32_t square_at(int32_t column, int32_t row) { return (row & (SIDE - 1)) * SIDE + (column & (SIDE - 1)); }

void clear_surfaces(LocalMap *map)
{
    for (; map->count; map->count--) map->numbers[map->patches[map->count].square] = 0;
}

void add_surfaces(LocalMap *map, const Spot *spots, int32_t count, double x, double y, double theta)
{
    const double pose[2] = {x, y}, c = cos(theta), s = sin(theta);
    for (int32_t i = 0; i < count; i++) {
        if (spots[i].normal_x == 0 && spots[i].normal_y == 0) continue;
        const Spot spot = placed(spots[i], pose, c, s);
        const int32_t square = square_at(round_down(spot.x * (1 / PATCH)), round_down(spot.y * (1 / PATCH)));
        Patch *patch = map->patches + map->numbers[square];
        if (!map->numbers[square]) {
            if (map->count == MOST_PATCHES - 1) continue;
            map->numbers[square] = (uint16_t)++map->count;
            map->patches[map->count] = (Patch){spot.x, spot.y, spot.normal_x, spot.normal_y, 1, square};
        } else if (patch->normal_x * spot.normal_x + patch->normal_y * spot.normal_y > 0.5f &&
                   fabsf(patch->x - spot.x) + fabsf(patch->y - spot.y) < 1) {
            const float share = 1 / ++patch->count;
            patch->x += share * (spot.x - patch->x), patch->y += share * (spot.y - patch->y);
            patch->normal_x += share * (spot.normal_x - patch->normal_x);
            patch->normal_y += share * (spot.normal_y - patch->normal_y);
        }
    }
}

/* What was found for a group's ends, when they were at x and y from the first base. No line has zeros as its slope. */
typedef struct {
    Lanes x, y;
    Residuals found;
    int32_t reach;
} Lines;

typedef struct {
    const LocalMap *map;
    Pose first;
    Lines lines[MOST_ENDS / LANES];
} Surfaces;

/* A blend of the distances to nearby patches' lines, and its slope. Taking only the nearest would snap to their noise. */
static inline void find_line(const LocalMap *map, double at_x, double at_y, float along_x, float along_y, int32_t reach, float *line)
{
    const int32_t column = round_down(at_x * (1 / PATCH)), row = round_down(at_y * (1 / PATCH));
    int32_t near[(2 * WIDEST + 1) * (2 * WIDEST + 1)], count = 0;
    for (int32_t v = row - reach; v <= row + reach; v++)
        for (int32_t u = column - reach; u <= column + reach; u++) near[count] = map->numbers[square_at(u, v)], count += near[count] != 0;
    float distance = 0, normal_x = 0, normal_y = 0;
    for (int32_t k = 0; k < count; k++) {
        const Patch *patch = map->patches + near[k];
        const float nx = patch->normal_x + along_x, ny = patch->normal_y + along_y;
        const float x = (float)at_x - patch->x, y = (float)at_y - patch->y, squared = x * x + y * y;
        if (nx * nx + ny * ny < 3 || !(squared < 1)) continue;
        const float soft = 0.004f + squared, weight = patch->count / ((patch->count + 2) * soft * soft);
        distance += weight * (x * nx + y * ny), normal_x += weight * nx, normal_y += weight * ny;
    }
    const float per_length = 1 / (sqrtf(normal_x * normal_x + normal_y * normal_y) + 1e-20f);
    line[0] = distance * per_length, line[1] = normal_x * per_length, line[2] = normal_y * per_length;
}

static inline Residuals measure_surfaces(void *walls, int32_t group, Pose base, Placed ends, double slack)
{
    Surfaces *surfaces = walls;
    Lines *lines = surfaces->lines + group;
    const int32_t reach = slack > 0.008 ? WIDEST : slack > 0.002 ? 2 : 1;
    const Lanes x = ends.x + (float)(base.x - surfaces->first.x), y = ends.y + (float)(base.y - surfaces->first.y);
    const Whole strayed = (x - lines->x) * (x - lines->x) + (y - lines->y) * (y - lines->y) > STRAYED * STRAYED;
    if (lines->reach != reach || any_of(strayed)) {
        float line[LANES][3];
        for (int32_t i = 0; i < LANES; i++) {
            const double at_x = base.x + ends.x[i], at_y = base.y + ends.y[i];
            /* A constant reach has its loops unrolled. */
            if (reach == 1) find_line(surfaces->map, at_x, at_y, ends.along_x[i], ends.along_y[i], 1, line[i]);
            else find_line(surfaces->map, at_x, at_y, ends.along_x[i], ends.along_y[i], reach, line[i]);
        }
#define EACH(k) {line[0][k], line[1][k], line[2][k], line[3][k]}
        *lines = (Lines){x, y, {EACH(0), EACH(1), EACH(2)}, reach};
#undef EACH
    }
    Residuals found = lines->found;
    found.distance += found.slope_x * (x - lines->x) + found.slope_y * (y - lines->y);
    /* What has not been seen yet is only half a misfit, or standing still would always fit best. */
    const float unseen = 2.4f * sqrtf(0.001f + (float)slack);
    found.distance += only((found.slope_x == 0) & (found.slope_y == 0), all_of(unseen));
    return found;
}

void match_surfaces(const LocalMap *map, const Spot *spots, int32_t count, const Detail *details, double capture, Job *job)
{
    End ends[MOST_ENDS];
    Surfaces surfaces = {.map = map, .first = job->prior.pose};
    descend(measure_surfaces, &surfaces, ends, ends_of(spots, details, count, MOST_ENDS, job, ends), capture, job);
}
