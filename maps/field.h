/* The map as kernels see it, and their two queries: distance to the nearest wall, and ray casting. */
#ifndef PILOC_FIELD_H
#define PILOC_FIELD_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>

#define TAU 6.283185307179586
#define CELL_FREE 0
#define CELL_OCCUPIED 100
#define DISTANCE_STEPS 64 /* to a cell */
#define RAY_BATCH 64
#define FIELD_TILE 32 /* cells; a tile also holds the next row and column, so that one serves an interpolation */

/* Mirrors _Layout in field.py. */
typedef struct {
    const int8_t *cells;      /* the whole map's, in which this field has its corner at `left` and `bottom` */
    const uint16_t *distance; /* from each centre to the nearest occupied centre, in tiles */
    const int32_t *tiles;     /* the number of each square's tile; all that are far from walls share one */
    const uint8_t *clearance; /* the distance in chessboard moves, with the border counted as occupied */
    int32_t width, height, tile_columns, left, bottom, map_width, map_height;
    double resolution, reach; /* metres: a cell's side, and where distances are capped */
    double x, y, yaw, cos_yaw, sin_yaw;
} Field;

/* A pose in cells, along the grid's own axes. */
typedef struct {
    double x, y, theta;
} GridPose;

static inline double lesser(double a, double b) { return a < b ? a : b; }
static inline double greater(double a, double b) { return a > b ? a : b; }

/* Rounds down by truncation, since floor() is a library call on plain x86-64 and on ARMv7. */
static inline int32_t round_down(double value)
{
    const double held = lesser(greater(value, -1e9), 1e9); /* NaN ends at -1e9 */
    const int32_t whole = (int32_t)held;
    return whole - (whole > held);
}

static inline double wrap_angle(double angle) { return angle - TAU * round_down(angle / TAU + 0.5); }

static inline GridPose to_grid(const Field *field, const double *pose)
{
    const double per_cell = 1 / field->resolution;
    const double dx = (pose[0] - field->x) * per_cell, dy = (pose[1] - field->y) * per_cell;
    return (GridPose){field->cos_yaw * dx + field->sin_yaw * dy, field->cos_yaw * dy - field->sin_yaw * dx,
                      pose[2] - field->yaw};
}

static inline int is_free(const Field *field, double x, double y)
{
    x += field->left, y += field->bottom;
    return x >= 0 && y >= 0 && x < field->map_width && y < field->map_height &&
           field->cells[(size_t)y * field->map_width + (size_t)x] == CELL_FREE;
}

/* Metres to the nearest wall, interpolated, and its slope along the grid's axes. */
static inline double wall_distance(const Field *field, double x, double y, double slope[2])
{
    x -= 0.5;
    y -= 0.5;
    if (!(x >= 0 && y >= 0 && x < field->width - 1 && y < field->height - 1)) {
        slope[0] = slope[1] = 0;
        return field->reach;
    }
    const uint32_t column = (uint32_t)(int32_t)x, row = (uint32_t)(int32_t)y, side = FIELD_TILE + 1;
    const double u = x - column, v = y - row;
    const size_t tile = (size_t)field->tiles[row / FIELD_TILE * field->tile_columns + column / FIELD_TILE];
    const uint16_t *below = field->distance + (tile * side + row % FIELD_TILE) * side + column % FIELD_TILE;
    const uint16_t *above = below + side;
    const double rise_below = below[1] - below[0], rise_above = above[1] - above[0];
    const double low = below[0] + u * rise_below, high = above[0] + u * rise_above;
    slope[0] = (rise_below + v * (rise_above - rise_below)) * (1.0 / DISTANCE_STEPS);
    slope[1] = (high - low) * (1.0 / DISTANCE_STEPS);
    return (low + v * (high - low)) * (field->resolution * (1.0 / DISTANCE_STEPS));
}

/* Narrows [*from, *to] to where one coordinate of a ray lies inside the border. */
static inline void clip_ray(double start, double direction, int32_t size, double *from, double *to)
{
    const double low = (1.001 - start) / direction, high = (size - 1.001 - start) / direction;
    *from = greater(*from, lesser(low, high));
    *to = lesser(*to, greater(low, high));
}

/* Casts up to RAY_BATCH rays from (x, y) along unit vectors, from `near` out to each one's `length`, all in
 * cells. Each length becomes the distance at which the ray enters an occupied cell, or infinity.
 *
 * A ray jumps to the edge of the empty square that the clearance guarantees, so it finds the cell that stepping
 * through every cell would. Rays are interleaved, without branches, because each jump must wait for a load. */
static inline void cast_batch(const Field *field, double x, double y, const double *along_x,
                              const double *along_y, double near, double *length, int32_t count)
{
    struct {
        double dx, dy, per_x, per_y, edge_x, edge_y, pace_x, pace_y, t, end;
    } rays[RAY_BATCH];
    uint8_t flying[RAY_BATCH];
    int32_t left = 0;
    const uint8_t *clearance = field->clearance;
    const size_t width = (size_t)field->width;
    const int sane = fabs(x) < 1e7 && fabs(y) < 1e7;

    for (int32_t i = 0; i < count; i++) {
        const double dx = fabs(along_x[i]) < 1e-9 ? 1e-9 : along_x[i];
        const double dy = fabs(along_y[i]) < 1e-9 ? 1e-9 : along_y[i];
        double from = near, to = length[i];
        clip_ray(x, dx, field->width, &from, &to);
        clip_ray(y, dy, field->height, &from, &to);
        rays[i].dx = dx, rays[i].per_x = 1 / dx, rays[i].pace_x = fabs(rays[i].per_x);
        rays[i].dy = dy, rays[i].per_y = 1 / dy, rays[i].pace_y = fabs(rays[i].per_y);
        rays[i].edge_x = (dx < 0) - x, rays[i].edge_y = (dy < 0) - y;
        rays[i].t = from, rays[i].end = to;
        flying[left] = (uint8_t)i;
        left += sane & (from < to) & (fabs(dx) + fabs(dy) < 2);
        if (!sane || !(fabs(dx) + fabs(dy) < 2)) rays[i].t = INFINITY;
    }
    while (left) {
        uint8_t onward[RAY_BATCH]; /* a ray's number, with the top bit set if it continues */
        for (int32_t k = 0; k < left; k++) {
            const int32_t i = flying[k];
            const double t = rays[i].t;
            const int32_t column = (int32_t)(x + t * rays[i].dx), row = (int32_t)(y + t * rays[i].dy);
            const int32_t room = clearance[row * width + column];
            const double exit_x = (column + rays[i].edge_x) * rays[i].per_x + room * rays[i].pace_x;
            const double exit_y = (row + rays[i].edge_y) * rays[i].per_y + room * rays[i].pace_y;
            /* In a wall the exits lie behind, so t stays. The nudge carries a ray over the cell's edge. */
            const double next = greater(lesser(exit_x, exit_y), t) + 1e-6;
            rays[i].t = next;
            onward[k] = (uint8_t)(i | ((room != 0) & (next < rays[i].end)) << 7);
        }
        /* Kept out of the loop above, where a store whose address waits on a load slowed the rays by a third. */
        int32_t kept = 0;
        for (int32_t k = 0; k < left; k++) flying[kept] = onward[k] & 127, kept += onward[k] >> 7;
        left = kept;
    }
    for (int32_t i = 0; i < count; i++) length[i] = rays[i].t < rays[i].end ? rays[i].t : INFINITY;
}

#endif
