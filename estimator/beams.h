/* A scan as kernels see it. Mirrors beams.py. */
#ifndef PILOC_BEAMS_H
#define PILOC_BEAMS_H

#include "maps/field.h"

#define DIRECTIONS 720
#define PERSON_BREADTH 0.65 /* metres */
#define PERSON_RANGE 3.0    /* metres; further off, a person fills too few beams to matter */

typedef struct {
    double angle, range; /* from the lidar, along the base's axes; the range may be infinite */
    double along_x, along_y;
    double breadth; /* of the unbroken surface that the beam ended on */
    double normal_x, normal_y; /* a unit vector into that surface, or zeros if its direction is not known */
    double lag;     /* how long before the end of the sweep it was taken, from 0 to 1 */
} Beam;

typedef struct {
    double x, y; /* the lidar's position on the base */
    double max_range, count, returns;
    double distant;    /* the returns from further than a hand or a cloth on the lidar */
    double widest_gap; /* radians between neighbouring beams */
    double unused;     /* this head is one row of the table in beams.py, as long as a Beam */
    Beam beam[];
} Beams;

static inline int32_t direction_of(double angle)
{
    const int32_t direction = round_down(angle * (DIRECTIONS / TAU) + 0.5) % DIRECTIONS;
    return direction < 0 ? direction + DIRECTIONS : direction;
}

/* Whether the beam may have ended on a passer-by. */
static inline int maybe_person(const Beam *beam) { return beam->breadth < PERSON_BREADTH && beam->range < PERSON_RANGE; }

/* Where the lidar is, in cells, when the base is at `pose`. `turn` receives the heading's cosine and sine. */
static inline GridPose lidar_at(const Field *field, const Beams *beams, const double *pose, double turn[2])
{
    GridPose at = to_grid(field, pose);
    turn[0] = cos(at.theta), turn[1] = sin(at.theta);
    at.x += (turn[0] * beams->x - turn[1] * beams->y) / field->resolution;
    at.y += (turn[1] * beams->x + turn[0] * beams->y) / field->resolution;
    return at;
}

/* The i-th of `wanted` indices spread evenly over `count`. */
static inline int32_t spread(int32_t i, int32_t wanted, int32_t count) { return wanted == count ? i : (2 * i + 1) * count / (2 * wanted); }

/* Fills in the head, once there are `count` beams. */
static inline void finish_beams(Beams *beams, int32_t count)
{
    const Beam *beam = beams->beam;
    int32_t returns = 0, touching = 0;
    double widest = 0, before = count ? beam[count - 1].angle : 0;
    for (int32_t b = 0; b < count; before = beam[b++].angle) {
        returns += beam[b].range < INFINITY, touching += beam[b].range < 0.3;
        widest = greater(widest, beam[b].angle - before + (beam[b].angle > before ? 0 : TAU));
    }
    beams->count = count, beams->returns = returns, beams->distant = returns - touching, beams->widest_gap = widest;
}

#endif
