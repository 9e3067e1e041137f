/* Weighs particles by the beam model, with expected ranges from the row cache. */
#include <string.h>

#include "estimator/beams.h"

#define ROW_LENGTH (2 * DIRECTIONS) /* stored twice over, so that heading plus beam needs no wrapping */
#define ROW_STRIDE 421              /* spots that share a row lie 1.6 m apart, and off both axes */

/* Mirrors _Layout in beam_model.py. */
typedef struct {
    const float *table; /* log-likelihood by measured and expected bin; expected bin 0 is NaN */
    const double *unit; /* each direction's cosine and sine */
    uint16_t *rows;     /* expected bins; 0 is "not cast yet" */
    int32_t *owners;    /* the spot that each row belongs to, as x and y */
    int32_t row_count, bins;
    double pitch, bin_size; /* metres */
    double rays_cast;
} RowCache;

typedef struct {
    int32_t count;
    int32_t direction[DIRECTIONS];
    const float *likelihood[DIRECTIONS];
} Chosen;

/* Bins 1 to bins - 2 hold ranges, and the last one holds "nothing in range". */
static inline int32_t bin_of(const RowCache *cache, double range)
{
    return 1 + (int32_t)lesser(range / cache->bin_size, cache->bins - 2);
}

static inline float sum_row(const uint16_t *row, const Chosen *chosen)
{
    float sums[4] = {0, 0, 0, 0}; /* four chains, so that additions need not wait for one another */
    int32_t b = 0;
    for (; b + 4 <= chosen->count; b += 4)
        for (int32_t k = 0; k < 4; k++) sums[k] += chosen->likelihood[b + k][row[chosen->direction[b + k]]];
    for (; b < chosen->count; b++) sums[0] += chosen->likelihood[b][row[chosen->direction[b]]];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

static void cast_missing(const Field *field, RowCache *cache, const int32_t *spot, uint16_t *row, int32_t heading,
                         const Chosen *chosen)
{
    const double pitch = cache->pitch / field->resolution;
    const double limit = (cache->bins - 2) * cache->bin_size / field->resolution;
    int32_t missing[DIRECTIONS], count = 0;
    for (int32_t b = 0; b < chosen->count; b++) {
        const int32_t direction = heading + chosen->direction[b];
        missing[count] = direction < DIRECTIONS ? direction : direction - DIRECTIONS;
        count += !row[direction];
    }
    for (int32_t first = 0; first < count; first += RAY_BATCH) {
        const int32_t rays = count - first < RAY_BATCH ? count - first : RAY_BATCH, *which = missing + first;
        double along_x[RAY_BATCH], along_y[RAY_BATCH], length[RAY_BATCH];
        for (int32_t i = 0; i < rays; i++)
            along_x[i] = cache->unit[2 * which[i]], along_y[i] = cache->unit[2 * which[i] + 1], length[i] = limit;
        cast_batch(field, (spot[0] + 0.5) * pitch, (spot[1] + 0.5) * pitch, along_x, along_y, 0, length, rays);
        /* A surface lies, on average, half way through the cell that holds it. */
        for (int32_t i = 0; i < rays; i++)
            row[which[i]] = row[which[i] + DIRECTIONS] = (uint16_t)bin_of(cache, (length[i] + 0.5) * field->resolution);
    }
    cache->rays_cast += count;
}

/* Each pose's mean log-likelihood over `wanted` beams, which is from 1 to the number there are. */
void weigh_by_beams(const Field *field, RowCache *cache, const Beams *beams, int32_t wanted, const double *poses,
                    int32_t count, double *out)
{
    Chosen chosen;
    chosen.count = wanted;
    for (int32_t b = 0; b < wanted; b++) {
        const Beam *beam = beams->beam + spread(b, wanted, (int32_t)beams->count);
        chosen.direction[b] = direction_of(beam->angle);
        chosen.likelihood[b] = cache->table + (size_t)bin_of(cache, beam->range) * cache->bins;
    }
    const int centred = beams->x == 0 && beams->y == 0;
    const double per_pitch = field->resolution / cache->pitch;
    for (int32_t p = 0; p < count; p++) {
        double turn[2];
        const GridPose at = centred ? to_grid(field, poses + 3 * p) : lidar_at(field, beams, poses + 3 * p, turn);
        const int32_t spot[2] = {round_down(at.x * per_pitch), round_down(at.y * per_pitch)};
        const uint32_t slot = ((uint32_t)spot[0] + ROW_STRIDE * (uint32_t)spot[1]) & (uint32_t)(cache->row_count - 1);
        uint16_t *row = cache->rows + (size_t)slot * ROW_LENGTH;
        int32_t *owner = cache->owners + 2 * slot;
        if (owner[0] != spot[0] || owner[1] != spot[1]) {
            memset(row, 0, ROW_LENGTH * sizeof *row);
            owner[0] = spot[0], owner[1] = spot[1];
        }
        /* A ray not yet cast turns the sum to NaN, so the usual case tests nothing beam by beam. */
        const int32_t heading = direction_of(at.theta);
        float sum = sum_row(row + heading, &chosen);
        if (sum != sum) {
            cast_missing(field, cache, spot, row, heading, &chosen);
            sum = sum_row(row + heading, &chosen);
        }
        out[p] = sum / wanted;
    }
}
