/* Classifies what each beam hit, assuming that the pose is right. */
#include "estimator/beams.h"
#include "maps/rays.h"

/* Mirrors Verdict in fit.py. */
enum { HIT, SHORT, THROUGH, GRAZED, UNMAPPED, OPEN, MISSING, PERSON, VERDICTS };

#define BODY 0.2       /* metres round the lidar in which the map is ignored: the robot is there */
#define TOUCHING 0.45 /* metres within which a thing of any breadth is taken for a hand or a load */
#define WALL_DEPTH 0.4 /* metres that a beam must go past a wall to have gone through it */

#define FULL_WEIGHT 4.0 /* metres. Up to here a beam counts by how far off it meets something, real or mapped */

/* `totals` receives each verdict's weight, then that of the hits by how loose each is, and then the share on walls. */
void judge_beams(const Field *field, const Beams *beams, int32_t wanted, double x, double y, double theta,
                 double tolerance, double tolerance_per_metre, uint8_t *verdicts, double *totals)
{
    const double pose[3] = {x, y, theta}, per_cell = 1 / field->resolution;
    double turn[2], returns = 0;
    const GridPose at = lidar_at(field, beams, pose, turn);
    for (int32_t v = 0; v < VERDICTS + 2; v++) totals[v] = 0;
    for (int32_t first = 0; first < wanted; first += RAY_BATCH) {
        const int32_t rays = wanted - first < RAY_BATCH ? wanted - first : RAY_BATCH;
        double along_x[RAY_BATCH], along_y[RAY_BATCH], range[RAY_BATCH], breadth[RAY_BATCH], wall[RAY_BATCH];
        for (int32_t i = 0; i < rays; i++) {
            const Beam *beam = beams->beam + spread(first + i, wanted, (int32_t)beams->count);
            along_x[i] = turn[0] * beam->along_x - turn[1] * beam->along_y;
            along_y[i] = turn[1] * beam->along_x + turn[0] * beam->along_y;
            range[i] = beam->range, breadth[i] = beam->breadth;
            wall[i] = (0.95 * lesser(range[i], beams->max_range) - WALL_DEPTH) * per_cell;
        }
        cast_batch(field, at.x, at.y, along_x, along_y, BODY * per_cell, wall, rays);
        for (int32_t i = 0; i < rays; i++) {
            const int crossed = wall[i] != INFINITY;
            const double weight = lesser(lesser(range[i], wall[i] * field->resolution), FULL_WEIGHT);
            int verdict = crossed ? MISSING : OPEN;
            if (range[i] != INFINITY) {
                const double end_x = at.x + range[i] * per_cell * along_x[i];
                const double end_y = at.y + range[i] * per_cell * along_y[i];
                /* Distances stop at the reach, so a wider tolerance would find a wall everywhere. */
                const double allowed = lesser(tolerance + tolerance_per_metre * range[i], field->reach);
                const double off = wall_distance(field, end_x, end_y) / allowed;
                if (off < 1) {
                    verdict = crossed ? GRAZED : HIT;
                    totals[VERDICTS] += weight * off * off, totals[VERDICTS + 1]++;
                } else {
                    verdict = crossed ? THROUGH : is_free(field, end_x, end_y) ? SHORT : UNMAPPED;
                    if (verdict == SHORT && (breadth[i] < PERSON_BREADTH || range[i] < TOUCHING)) verdict = PERSON;
                }
            }
            /* What it crossed may be as slight as a plan's lettering, and its end is on a wall all the same. */
            if (verdict == GRAZED) totals[HIT] += lesser(range[i], FULL_WEIGHT) - weight;
            verdicts[first + i] = (uint8_t)verdict;
            totals[verdict] += weight, returns += range[i] != INFINITY;
        }
    }
    totals[VERDICTS + 1] /= greater(returns, 1);
}
