/* Copies a scan's returns into the compact form that keyframes keep. */
#include "estimator/frontend/scan_points.h"

/* `spots` and `details` have room for every return. */
void gather_spots(const Beams *beams, int32_t all_scenery, Spot *spots, Detail *details)
{
    for (const Beam *beam = beams->beam; beam < beams->beam + (int32_t)beams->count; beam++) {
        if (beam->range == INFINITY) continue;
        *spots++ = (Spot){(float)(beams->x + beam->range * beam->along_x), (float)(beams->y + beam->range * beam->along_y),
                          (float)beam->normal_x, (float)beam->normal_y};
        *details++ = (Detail){(float)beam->lag, (float)(!all_scenery && maybe_person(beam))};
    }
}

/* Turns each spot about the base by its share of `twist`. */
void straighten_spots(Spot *spots, int32_t count, const Detail *details, double twist)
{
    for (int32_t i = 0; i < count; i++) {
        const double turn = twist * details[i].lag;
        if (turn != 0) spots[i] = placed(spots[i], (const double[]){0, 0}, cos(turn), sin(turn));
    }
}
