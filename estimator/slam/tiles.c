/* Log-odds grids made of shared tiles: claiming tiles, drawing a scan, and matching one. */
#include <string.h>

#include "estimator/frontend/scan_points.h"

#define TILE_BITS 5
#define TILE (1 << TILE_BITS)
#define HIT 18 /* log-odds, in twentieths */
#define MISS 6
#define SUREST 90
#define WALL 6 /* the log-odds from which a cell is a wall */

typedef struct {
    int8_t odds;
    uint8_t where; /* the hits' mean place in the cell: sixteenths of x, and then of y */
} Cell;

/* Mirrors _Layout in tiles.py. Tile 0 is all unknown, and is never written to. */
typedef struct {
    Cell *pool;
    int32_t *owners; /* how many grids hold each tile */
    int32_t *stamps; /* the drawing in which each was last written to */
    int32_t *spare;  /* a stack of unused tiles */
    int32_t *tables; /* each grid's tiles, by rows */
    int32_t columns, rows, spares, stamp, refused;
    double x, y, per_cell; /* the tables' corner in metres, and cells to a metre */
} Tiles;

typedef struct {
    const Tiles *tiles;
    const int32_t *table;
} Grid;

static inline int32_t *table_of(const Tiles *tiles, int32_t grid) { return tiles->tables + (size_t)grid * tiles->columns * tiles->rows; }

static inline int inside(const Tiles *tiles, double x, double y, double margin)
{
    return x > margin && y > margin && x < tiles->columns * TILE - margin && y < tiles->rows * TILE - margin;
}

static inline int32_t tile_at(const Grid *grid, int32_t x, int32_t y) { return grid->table[(y >> TILE_BITS) * grid->tiles->columns + (x >> TILE_BITS)]; }

static inline Cell *cell_in(const Tiles *tiles, int32_t tile, int32_t x, int32_t y)
{
    return tiles->pool + ((size_t)tile * TILE + (y & (TILE - 1))) * TILE + (x & (TILE - 1));
}

static inline void to_cells(const Tiles *tiles, double x, double y, double *out)
{
    out[0] = (x - tiles->x) * tiles->per_cell, out[1] = (y - tiles->y) * tiles->per_cell;
}

static void claim(Tiles *tiles, int32_t *entry)
{
    if (!*entry || tiles->owners[*entry] > 1) {
        if (!tiles->spares) {
            tiles->refused++;
            return;
        }
        const int32_t fresh = tiles->spare[--tiles->spares];
        memcpy(cell_in(tiles, fresh, 0, 0), cell_in(tiles, *entry, 0, 0), TILE * TILE * sizeof(Cell));
        tiles->owners[*entry]--, tiles->owners[fresh] = 1, *entry = fresh;
    }
    tiles->stamps[*entry] = tiles->stamp;
}

/* Gives a grid its own copy of every tile that the scan crosses, while spare tiles last. Not for two threads. */
void claim_tiles(Tiles *tiles, int32_t grid, const Spot *spots, int32_t count, double lidar_x, double lidar_y,
                 double x, double y, double theta)
{
    const double pose[2] = {x, y}, c = cos(theta), s = sin(theta);
    int32_t *table = table_of(tiles, grid);
    double from[2], to[2];
    to_cells(tiles, x + c * lidar_x - s * lidar_y, y + s * lidar_x + c * lidar_y, from);
    if (!inside(tiles, from[0], from[1], 1)) return;
    for (int32_t i = 0; i < count; i++) {
        const Spot spot = placed(spots[i], pose, c, s);
        to_cells(tiles, spot.x, spot.y, to);
        if (!inside(tiles, to[0], to[1], 1)) continue;
        int32_t u = (int32_t)from[0] / TILE, v = (int32_t)from[1] / TILE;
        const int32_t last_u = (int32_t)to[0] / TILE, last_v = (int32_t)to[1] / TILE;
        const double dx = fabs(to[0] - from[0]), dy = fabs(to[1] - from[1]);
        claim(tiles, table + v * tiles->columns + u);
        while (u != last_u || v != last_v) {
            const double across = fabs((u + (last_u > u)) * TILE - from[0]), up = fabs((v + (last_v > v)) * TILE - from[1]);
            if (v == last_v || (u != last_u && across * dy < up * dx)) u += last_u > u ? 1 : -1;
            else v += last_v > v ? 1 : -1;
            claim(tiles, table + v * tiles->columns + u);
        }
    }
}

static inline int writable(const Tiles *tiles, int32_t tile) { return tile && tiles->owners[tile] == 1; }

static void clear_ray(const Grid *grid, const double *from, double dx, double dy, double share)
{
    const double longest = greater(greater(fabs(dx), fabs(dy)), 1);
    const int64_t step_x = (int64_t)(65536 * dx / longest), step_y = (int64_t)(65536 * dy / longest);
    int64_t x = (int64_t)(65536 * from[0]), y = (int64_t)(65536 * from[1]);
    const Tiles tiles = *grid->tiles; /* copies, which the writes below cannot be thought to change */
    const Grid own = {&tiles, grid->table};
    for (int32_t left = (int32_t)(greater(share, 0) * longest + 0.5); left > 0; left--, x += step_x, y += step_y) {
        const int32_t u = (int32_t)(x >> 16), v = (int32_t)(y >> 16), tile = tile_at(&own, u, v);
        if (!writable(&tiles, tile)) continue;
        int8_t *odds = &cell_in(&tiles, tile, u, v)->odds;
        *odds = (int8_t)(*odds - MISS < -SUREST ? -SUREST : *odds - MISS);
    }
}

static void mark_hit(const Grid *grid, const double *at)
{
    const int32_t u = (int32_t)at[0], v = (int32_t)at[1], tile = tile_at(grid, u, v);
    if (!writable(grid->tiles, tile)) return;
    Cell *cell = cell_in(grid->tiles, tile, u, v);
    int32_t x = (int32_t)(16 * (at[0] - u)), y = (int32_t)(16 * (at[1] - v));
    if (cell->odds > 0) x = (2 * (cell->where & 15) + x + 1) / 3, y = (2 * (cell->where >> 4) + y + 1) / 3;
    *cell = (Cell){(int8_t)(cell->odds + HIT > SUREST ? SUREST : cell->odds + HIT), (uint8_t)(x | y << 4)};
}

/* Draws on the tiles that the grid holds alone, so that threads may draw different grids at once. */
void draw_scan(const Tiles *tiles, int32_t grid_number, const Spot *spots, int32_t count, double lidar_x,
               double lidar_y, double x, double y, double theta)
{
    const Grid grid = {tiles, table_of(tiles, grid_number)};
    const double pose[2] = {x, y}, c = cos(theta), s = sin(theta);
    double from[2], to[2];
    to_cells(tiles, x + c * lidar_x - s * lidar_y, y + s * lidar_x + c * lidar_y, from);
    if (!inside(tiles, from[0], from[1], 1)) return;
    for (int32_t hits = 0; hits < 2; hits++)
        for (int32_t i = 0; i < count; i++) {
            const Spot spot = placed(spots[i], pose, c, s);
            to_cells(tiles, spot.x, spot.y, to);
            if (!inside(tiles, to[0], to[1], 1)) continue;
            if (hits) {
                mark_hit(&grid, to);
                continue;
            }
            /* A ray stops a cell's depth short of its wall, or a glancing one would wear the wall away. */
            const double dx = to[0] - from[0], dy = to[1] - from[1], length = sqrt(dx * dx + dy * dy) + 1e-9;
            const double depth = dx * spot.normal_x + dy * spot.normal_y;
            clear_ray(&grid, from, dx, dy, 1 - lesser(1 / (depth > 0 ? depth : length / 2), 10 / length));
        }
}

/* Looks along the return's normal, nearest first, for a wall cell. */
static inline double distance_along(const Grid *grid, const double *at, const double *along, double slack, double *slope)
{
    const int32_t reach = slack > 0.002 ? 4 : 2;
    double from[2];
    to_cells(grid->tiles, at[0], at[1], from);
    slope[0] = slope[1] = 0;
    if (!inside(grid->tiles, from[0], from[1], reach + 1)) return NO_WALL;
    for (int32_t k = 0; k <= 2 * reach; k++) {
        const double away = 0.9 * (k & 1 ? (k + 1) / 2 : -k / 2);
        const int32_t u = (int32_t)(from[0] + away * along[0]), v = (int32_t)(from[1] + away * along[1]);
        const Cell cell = *cell_in(grid->tiles, tile_at(grid, u, v), u, v);
        if (cell.odds < WALL) continue;
        const double x = from[0] - u - ((cell.where & 15) + 0.5) / 16, y = from[1] - v - ((cell.where >> 4) + 0.5) / 16;
        slope[0] = along[0], slope[1] = along[1];
        return (x * along[0] + y * along[1]) / grid->tiles->per_cell;
    }
    return NO_WALL;
}

static inline Residuals measure_grid(void *walls, int32_t group, Pose base, Placed ends, double slack)
{
    double distance[LANES], slope[LANES][2];
    for (int32_t i = 0; i < LANES; i++) {
        const double at[2] = {base.x + ends.x[i], base.y + ends.y[i]}, along[2] = {ends.along_x[i], ends.along_y[i]};
        distance[i] = distance_along(walls, at, along, slack, slope[i]);
    }
    (void)group;
    return (Residuals){{distance[0], distance[1], distance[2], distance[3]},
                       {slope[0][0], slope[1][0], slope[2][0], slope[3][0]},
                       {slope[0][1], slope[1][1], slope[2][1], slope[3][1]}};
}

void match_grid(const Tiles *tiles, int32_t grid_number, const Spot *spots, int32_t count, int32_t most,
                double capture, Job *job)
{
    End ends[DIRECTIONS];
    Grid grid = {tiles, table_of(tiles, grid_number)};
    descend(measure_grid, &grid, ends, ends_of(spots, NULL, count, most, job, ends), capture, job);
}

static int crosses_wall(const Grid *grid, const double *from, double dx, double dy, double share)
{
    const double longest = greater(greater(fabs(dx), fabs(dy)), 1);
    for (int32_t k = 2; k < share * longest; k++) {
        const int32_t u = (int32_t)(from[0] + k * dx / longest), v = (int32_t)(from[1] + k * dy / longest);
        if (cell_in(grid->tiles, tile_at(grid, u, v), u, v)->odds >= WALL) return 1;
    }
    return 0;
}

/* `errors` receives each spot's distance from its wall. That is NO_WALL if there is none near, or if its beam went
 * through one that is over `depth` metres in front; and NaN if the spot has no normal or lies off the grid. */
void check_scan(const Tiles *tiles, int32_t grid_number, const Spot *spots, int32_t count, double lidar_x,
                double lidar_y, double x, double y, double theta, double depth, float *errors)
{
    const Grid grid = {tiles, table_of(tiles, grid_number)};
    const double pose[2] = {x, y}, c = cos(theta), s = sin(theta);
    double from[2], to[2], slope[2];
    to_cells(tiles, x + c * lidar_x - s * lidar_y, y + s * lidar_x + c * lidar_y, from);
    for (int32_t i = 0; i < count; i++) {
        const Spot spot = placed(spots[i], pose, c, s);
        const double at[2] = {spot.x, spot.y}, along[2] = {spot.normal_x, spot.normal_y};
        to_cells(tiles, spot.x, spot.y, to);
        const double dx = to[0] - from[0], dy = to[1] - from[1], deep = dx * along[0] + dy * along[1];
        if (!(deep > 0 && inside(tiles, from[0], from[1], 1) && inside(tiles, to[0], to[1], 1))) errors[i] = NAN;
        else if (crosses_wall(&grid, from, dx, dy, 1 - depth * tiles->per_cell / deep)) errors[i] = NO_WALL;
        else errors[i] = (float)fabs(distance_along(&grid, at, along, 1, slope));
    }
}
