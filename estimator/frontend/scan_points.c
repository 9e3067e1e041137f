/* Copies a scan's returns into the compact form that keyframes keep. */
#include "estimator/frontend/scan_points.h"

/* `spots` and `details` have room for every return. */
void gather_spots(const Beams *beams, Spot *spots, Detail *details)
{
    for (const Beam *beam = beams->beam; beam < beams->beam + (int32_t)beams->count; beam++) {
        if (beam->range == INFINITY) continue;
        *spots++ = (Spot){(float)(beams->x + beam->range * beam->along_x), (float)(beams->y + beam->range * beam->along_y),
                          (float)beam->normal_x, (float)beam->normal_y};
        *details++ = (Detail){(float)beam->lag, (float)maybe_person(beam)};
    }
}
