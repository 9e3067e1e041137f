/* A small map of recent scans, as averaged points with normals. */
#ifndef PILOC_LOCAL_MAP_H
#define PILOC_LOCAL_MAP_H

#include "estimator/frontend/scan_points.h"

#define SIDE 512 /* squares; the map wraps round, and a patch from across the wrap is too far away to count */
#define MOST_PATCHES 32768

/* The mean of the spots in one square. */
typedef struct {
    float x, y, normal_x, normal_y, count;
    int32_t square;
} Patch;

/* local_map.py knows its size. It is empty when all zeros. */
typedef struct {
    int32_t count;
    uint16_t numbers[SIDE * SIDE]; /* of each square's patch, from 1 */
    Patch patches[MOST_PATCHES];
} LocalMap;

void match_surfaces(const LocalMap *map, const Spot *spots, int32_t count, const Detail *details, double capture, Job *job);

#endif
