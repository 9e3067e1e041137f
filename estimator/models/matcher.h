/* Matches a scan to a map's distance field. */
#ifndef PILOC_MATCHER_H
#define PILOC_MATCHER_H

#include "estimator/models/gauss_newton.h"

/* Descends from the prior's mean, which may be `capture` metres off, on at most `most` beams. */
void match_scan(const Field *field, const Beams *beams, int32_t most, double capture, Job *job);

#endif
