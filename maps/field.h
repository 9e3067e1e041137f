/* The map as kernels see it, and the distance to its nearest wall. */
#ifndef PILOC_FIELD_H
#define PILOC_FIELD_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>

#include "maps/lanes.h"

#define TAU 6.283185307179586
#define CELL_UNKNOWN (-1)
#define CELL_FREE 0
#define CELL_OCCUPIED 100
#define ROOM_BITS 6
#define MOST_ROOM ((1 << ROOM_BITS) - 1)
#define FIELD_BITS 5
#define FIELD_TILE (1 << FIELD_BITS) /* cells; a tile also holds the next row and column, so that one serves an interpolation */

/* Mirrors _Layout in field.py. An entry holds two distances from a cell to the nearest occupied one: in its low bits
 * the room, which is in chessboard moves, and above them the Euclidean distance between centres. */
typedef struct {
    const int8_t *cells; /* the whole map's, in which this field has its corner at `left` and `bottom` */
    const uint16_t *entries;
    const int32_t *tiles; /* where each square's entries begin; equal squares share them */
    int32_t width, height, tile_columns, left, bottom, map_width, map_height;
    double resolution, reach; /* metres: a cell's side, and where distances are capped */
    double step;              /* cells in a unit of Euclidean distance */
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

static inline double wrap_angle(double angle) { return angle - TAU * round_down(angle * (1 / TAU) + 0.5); }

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

/* A cell's entry. The next cell's follows it, and the next row's is FIELD_TILE + 1 further on. */
static inline const uint16_t *entry_at(const Field *field, uint32_t column, uint32_t row)
{
    const int32_t tile = field->tiles[row / FIELD_TILE * field->tile_columns + column / FIELD_TILE];
    return field->entries + tile + row % FIELD_TILE * (FIELD_TILE + 1) + column % FIELD_TILE;
}

/* `entry_at`, four times over. */
static inline void entries_at(const Field *field, Whole column, Whole row, const uint16_t **found)
{
    const Whole square = (row >> FIELD_BITS) * field->tile_columns + (column >> FIELD_BITS);
    const Whole within = (row & (FIELD_TILE - 1)) * (FIELD_TILE + 1) + (column & (FIELD_TILE - 1));
    for (int32_t i = 0; i < LANES; i++) found[i] = field->entries + (uint32_t)(field->tiles[(uint32_t)square[i]] + within[i]);
}

/* Metres to the nearest wall, interpolated. */
static inline double wall_distance(const Field *field, double x, double y)
{
    x -= 0.5;
    y -= 0.5;
    if (!(x >= 0 && y >= 0 && x < field->width - 1 && y < field->height - 1)) return field->reach;
    const uint32_t column = (uint32_t)(int32_t)x, row = (uint32_t)(int32_t)y;
    const double u = x - column, v = y - row;
    const uint16_t *below = entry_at(field, column, row), *above = below + FIELD_TILE + 1;
    const double low = (below[0] >> ROOM_BITS) * (1 - u) + (below[1] >> ROOM_BITS) * u;
    const double high = (above[0] >> ROOM_BITS) * (1 - u) + (above[1] >> ROOM_BITS) * u;
    return (low + v * (high - low)) * (field->resolution * field->step);
}

#endif
