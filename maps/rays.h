/* Casts rays through a distance field. */
#ifndef PILOC_RAYS_H
#define PILOC_RAYS_H

#include "maps/field.h"

#define RAY_BATCH 64
#define PAST_EDGE (1 + 0x1p-21f) /* more than the rounding of a jump, so that it ends in the next cell */

/* Four rays along one axis, mirrored so that each runs forwards from `start`, a fraction of the first cell. */
typedef struct {
    Lanes start, pace, per_cell;
    Whole mirrored;
} Axis;

/* Also shortens `end` to where the rays leave the field. */
static inline Axis axis_of(double from, Lanes along, int32_t size, Lanes *end)
{
    const int32_t cell = (int32_t)from;
    const Whole mirrored = along < 0;
    const Lanes start = either(mirrored, all_of((float)(cell + 1 - from)), all_of((float)(from - cell)));
    const Lanes speed = either(mirrored, -along, along);
    const Whole sane = speed < 2;
    const Lanes pace = either(sane & (speed > 1e-9f), speed, all_of(1e-9f)), per_cell = 1.0f / pace;
    const Lanes edge = either(mirrored, all_of(cell + 0.5f), all_of(size - cell - 0.5f));
    *end = only(sane, smaller(*end, (edge - start) * per_cell));
    return (Axis){start, pace, per_cell, mirrored};
}

/* `cast_batch` from a point in the field.
 *
 * A ray jumps to the edge of the empty square that its cell's room guarantees, so it finds the cell that stepping
 * through every cell would. Groups of rays take turns, because each jump must wait for a load. */
static inline void cast_inside(const Field *field, double x, double y, const double *along_x, const double *along_y,
                               double near, double *length, int32_t count)
{
    struct Rays {
        Axis across, up;
        Lanes t, end;
    } groups[RAY_BATCH / LANES], *flying[RAY_BATCH / LANES];
    int32_t left = 0;
    for (int32_t first = 0; first < count; first += LANES) {
        struct Rays *rays = flying[left++] = groups + first / LANES;
        int32_t ray[LANES]; /* a short group repeats its first */
        for (int32_t i = 0; i < LANES; i++) ray[i] = first + i < count ? first + i : first;
#define EACH(values) (Lanes){values[ray[0]], values[ray[1]], values[ray[2]], values[ray[3]]}
        rays->t = all_of((float)near), rays->end = EACH(length);
        rays->across = axis_of(x, EACH(along_x), field->width, &rays->end);
        rays->up = axis_of(y, EACH(along_y), field->height, &rays->end);
#undef EACH
    }
    while (left) {
        int onward[RAY_BATCH / LANES];
        for (int32_t k = 0; k < left; k++) {
            struct Rays *rays = flying[k];
            const Axis *a = &rays->across, *b = &rays->up;
            const Whole inside = rays->t < rays->end;
            const Lanes t = only(inside, rays->t);
            const Whole u = whole_of(a->start + t * a->pace) & inside, v = whole_of(b->start + t * b->pace) & inside;
            const uint16_t *entry[LANES];
            entries_at(field, (int32_t)x + ((u ^ a->mirrored) - a->mirrored), (int32_t)y + ((v ^ b->mirrored) - b->mirrored), entry);
            const Whole room = (Whole){*entry[0], *entry[1], *entry[2], *entry[3]} & MOST_ROOM, moves = inside & (room > 0);
            const Lanes exit = smaller((real_of(u + room) - a->start) * a->per_cell, (real_of(v + room) - b->start) * b->per_cell);
            rays->t = either(moves, exit * PAST_EDGE, rays->t);
            onward[k] = any_of(moves);
        }
        /* Kept out of the loop above, where a store whose address waits on a load slows the rays. */
        int32_t kept = 0;
        for (int32_t k = 0; k < left; k++) flying[kept] = flying[k], kept += onward[k];
        left = kept;
    }
    for (int32_t i = 0; i < count; i++) {
        const float t = groups[i / LANES].t[i % LANES];
        length[i] = t < groups[i / LANES].end[i % LANES] ? t : INFINITY;
    }
}

static inline int in_field(const Field *field, double x, double y) { return x >= 1 && y >= 1 && x <= field->width - 1 && y <= field->height - 1; }

/* How far a ray goes before this coordinate comes within the field. */
static inline double way_in(double start, double along, int32_t size)
{
    return start < 1.5 ? (1.5 - start) / along : start > size - 1.5 ? (size - 1.5 - start) / along : 0;
}

/* Casts up to RAY_BATCH rays from (x, y) along unit vectors, from `near` out to each one's `length`, all in
 * cells. Each length becomes the distance at which the ray enters an occupied cell, or infinity. */
static inline void cast_batch(const Field *field, double x, double y, const double *along_x, const double *along_y,
                              double near, double *length, int32_t count)
{
    if (in_field(field, x, y)) {
        cast_inside(field, x, y, along_x, along_y, near, length, count);
        return;
    }
    for (int32_t i = 0; i < count; i++) {
        const double skipped = greater(greater(way_in(x, along_x[i], field->width), way_in(y, along_y[i], field->height)), near);
        const double from_x = x + skipped * along_x[i], from_y = y + skipped * along_y[i];
        double rest = length[i] - skipped;
        if (skipped < 1e7 && in_field(field, from_x, from_y)) cast_inside(field, from_x, from_y, along_x + i, along_y + i, 0, &rest, 1);
        else rest = INFINITY;
        length[i] = rest < INFINITY ? skipped + rest : INFINITY;
    }
}

#endif
