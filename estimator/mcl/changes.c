/* Compares a scan with the record of where the map has changed. */
#include "estimator/beams.h"
#include "maps/rays.h"

#define CELL 0.2 /* metres; as in changes.py */
#define MAX_VOTES 10
#define AGAINST 2 /* so that a thing that is put back is soon forgotten */

/* Mirrors _ENTRY in changes.py. One with no votes is unused. */
typedef struct {
    double x, y, first, last;
    int32_t gone, votes;
} Entry;

/* Looks again at each entry within `reach` of the lidar. One that the scan confirms gets `t` as its last time. */
void vote_on_changes(Entry *entries, int32_t count, const Beams *beams, double x, double y, double theta, double reach, double t)
{
    double ranges[DIRECTIONS];
    for (int32_t d = 0; d < DIRECTIONS; d++) ranges[d] = NAN;
    for (int32_t b = 0; b < (int32_t)beams->count; b++) ranges[direction_of(beams->beam[b].angle)] = beams->beam[b].range;
    for (Entry *entry = entries; entry < entries + count; entry++) {
        const double across = entry->x - x, up = entry->y - y, squared = across * across + up * up;
        if (!entry->votes || !(squared < reach * reach)) continue;
        const int32_t direction = direction_of(atan2(up, across) - theta) + DIRECTIONS;
        double nearest = NAN;
        int there = 0;
        for (int32_t d = direction - 3; d <= direction + 3; d++) {
            const double beyond = ranges[d % DIRECTIONS] - sqrt(squared);
            there |= fabs(beyond) < CELL, nearest = fmin(nearest, beyond);
        }
        /* No return may be glass, so it does not show that a wall has gone. */
        const int absent = nearest > CELL, agrees = entry->gone ? absent && nearest < INFINITY : there;
        entry->votes = (int32_t)lesser(greater(entry->votes + agrees - AGAINST * (entry->gone ? there : absent), 0), MAX_VOTES);
        if (agrees) entry->last = t;
    }
}

/* Enters a change, unless its cell has one. In a full record, the oldest that was never confirmed makes room. */
static void enter(Entry *entries, int32_t count, Entry found)
{
    const double left = CELL * round_down(found.x / CELL), bottom = CELL * round_down(found.y / CELL);
    Entry *spare = NULL;
    for (Entry *entry = entries; entry < entries + count; entry++) {
        if (entry->votes && entry->x >= left && entry->x < left + CELL && entry->y >= bottom && entry->y < bottom + CELL) return;
        if (entry->votes > 1 || (spare && !spare->votes)) continue;
        if (!spare || !entry->votes || entry->last < spare->last) spare = entry;
    }
    if (spare) *spare = found;
}

/* `kinds` has 1 for each beam that ended on something new, 2 for one that went through a wall, and otherwise 0.
 * Returns how many cells the scan's surfaces take up within `reach`, with those walls. */
int32_t enter_changes(Entry *entries, int32_t count, const Field *field, const Beams *beams, const uint8_t *kinds,
                      double x, double y, double theta, double reach, double t)
{
    const GridPose at = to_grid(field, (const double[]){x, y, theta});
    const double c = cos(theta), s = sin(theta);
    uint8_t seen[64][64] = {{0}}; /* wrapped round, which a reach of up to 6.2 m does not notice */
    int32_t cells = 0;
    for (int32_t b = 0; b < (int32_t)beams->count; b++) {
        const Beam *beam = beams->beam + b;
        double range = beam->range;
        if (kinds[b] == 2) {
            const double along_x = cos(at.theta + beam->angle), along_y = sin(at.theta + beam->angle);
            range = reach / field->resolution;
            cast_batch(field, at.x, at.y, &along_x, &along_y, 0, &range, 1);
            range *= field->resolution;
        }
        if (!(range < reach)) continue;
        const Entry found = {x + range * (c * beam->along_x - s * beam->along_y), y + range * (s * beam->along_x + c * beam->along_y),
                             t, t, kinds[b] == 2, 1};
        uint8_t *mark = &seen[round_down(found.y / CELL) & 63][round_down(found.x / CELL) & 63];
        if (kinds[b] && *mark < 2) enter(entries, count, found);
        cells += !*mark, *mark |= kinds[b] ? 2 : 1;
    }
    return cells;
}
