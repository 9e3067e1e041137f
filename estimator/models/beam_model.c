/* Weighs particles by the beam model, with expected ranges from the row cache. */
#include <string.h>

#include "estimator/beams.h"
#include "maps/rays.h"

#define ROW_LENGTH (2 * DIRECTIONS) /* stored twice over, so that heading plus beam needs no wrapping */
#define ROW_STRIDE 23               /* spots that share a row lie over 20 apart, and off both axes */
#define BLOCK 8                     /* views that are summed side by side, sharing each beam's loads */
#define RECENT 4096                 /* views whose scores are remembered within one call */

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

/* A pose as the cache rounds it. Poses with the same view have the same score. */
typedef struct {
    int32_t x, y, heading;
} View;

typedef struct {
    int32_t count, pose[BLOCK];
    View view[BLOCK];
} Block;

/* Bins 1 to bins - 2 hold ranges, and the last one holds "nothing in range". */
static inline int32_t bin_of(const RowCache *cache, double range)
{
    return 1 + (int32_t)lesser(range / cache->bin_size, cache->bins - 2);
}

static inline uint32_t slot_of(const RowCache *cache, View view)
{
    return ((uint32_t)view.x + ROW_STRIDE * (uint32_t)view.y) & (uint32_t)(cache->row_count - 1);
}

static inline uint16_t *row_of(const RowCache *cache, View view)
{
    return cache->rows + (size_t)slot_of(cache, view) * ROW_LENGTH;
}

static inline View view_of(const Field *field, const RowCache *cache, const Beams *beams, const double *pose)
{
    double turn[2];
    const GridPose at = beams->x == 0 && beams->y == 0 ? to_grid(field, pose) : lidar_at(field, beams, pose, turn);
    const double per_pitch = field->resolution / cache->pitch;
    return (View){round_down(at.x * per_pitch), round_down(at.y * per_pitch), direction_of(at.theta)};
}

static void cast_missing(const Field *field, RowCache *cache, View view, const Chosen *chosen)
{
    uint16_t *row = row_of(cache, view);
    const double pitch = cache->pitch / field->resolution;
    const double limit = (cache->bins - 2) * cache->bin_size / field->resolution;
    int32_t missing[DIRECTIONS], count = 0;
    for (int32_t b = 0; b < chosen->count; b++) {
        const int32_t direction = view.heading + chosen->direction[b];
        missing[count] = direction < DIRECTIONS ? direction : direction - DIRECTIONS;
        count += !row[direction];
    }
    for (int32_t first = 0; first < count; first += RAY_BATCH) {
        const int32_t rays = count - first < RAY_BATCH ? count - first : RAY_BATCH, *which = missing + first;
        double along_x[RAY_BATCH], along_y[RAY_BATCH], length[RAY_BATCH];
        for (int32_t i = 0; i < rays; i++)
            along_x[i] = cache->unit[2 * which[i]], along_y[i] = cache->unit[2 * which[i] + 1], length[i] = limit;
        cast_batch(field, (view.x + 0.5) * pitch, (view.y + 0.5) * pitch, along_x, along_y, 0, length, rays);
        /* A surface lies, on average, half way through the cell that holds it. */
        for (int32_t i = 0; i < rays; i++)
            row[which[i]] = row[which[i] + DIRECTIONS] = (uint16_t)bin_of(cache, (length[i] + 0.5) * field->resolution);
    }
    cache->rays_cast += count;
}

/* Two dependent loads a beam set the pace here, and neither NEON nor SSE2 has a gather to speed them. */
static void sum_block(const RowCache *cache, const Block *block, const Chosen *chosen, double *out)
{
    const uint16_t *rows[BLOCK];
    float sums[BLOCK] = {0};
    for (int32_t k = 0; k < BLOCK; k++) {
        const View view = block->view[k < block->count ? k : 0];
        rows[k] = row_of(cache, view) + view.heading;
    }
    for (int32_t b = 0; b < chosen->count; b++)
        for (int32_t k = 0; k < BLOCK; k++) sums[k] += chosen->likelihood[b][rows[k][chosen->direction[b]]];
    for (int32_t k = 0; k < block->count; k++) out[block->pose[k]] = sums[k] / chosen->count;
}

/* Scores the block and empties it. A ray not yet cast turns a sum to NaN, so no beam needs a test of its own. */
static void score_block(const Field *field, RowCache *cache, Block *block, const Chosen *chosen, double *out)
{
    if (!block->count) return;
    sum_block(cache, block, chosen, out);
    int whole = 1;
    for (int32_t k = 0; k < block->count; k++)
        if (isnan(out[block->pose[k]])) cast_missing(field, cache, block->view[k], chosen), whole = 0;
    if (!whole) sum_block(cache, block, chosen, out);
    block->count = 0;
}

/* Gives the view's spot a row, once any view in the block that needs the old one is scored. */
static void claim_row(const Field *field, RowCache *cache, View view, Block *block, const Chosen *chosen, double *out)
{
    const uint32_t slot = slot_of(cache, view);
    int32_t *owner = cache->owners + 2 * slot;
    if (owner[0] == view.x && owner[1] == view.y) return;
    for (int32_t k = 0; k < block->count; k++)
        if (slot_of(cache, block->view[k]) == slot) score_block(field, cache, block, chosen, out);
    owner[0] = view.x, owner[1] = view.y;
    memset(row_of(cache, view), 0, ROW_LENGTH * sizeof *cache->rows);
    cast_missing(field, cache, view, chosen);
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
    struct {
        View view;
        int32_t pose;
    } recent[RECENT];
    memset(recent, -1, sizeof recent); /* no heading is negative */
    Block block = {0};
    for (int32_t p = 0; p < count; p++) {
        const View view = view_of(field, cache, beams, poses + 3 * p);
        const uint32_t entry = ((uint32_t)view.x + 11 * (uint32_t)view.y + 123 * (uint32_t)view.heading) % RECENT;
        const int scored = !block.count || recent[entry].pose < block.pose[0];
        if (scored && !memcmp(&recent[entry].view, &view, sizeof view)) {
            out[p] = out[recent[entry].pose];
            continue;
        }
        if (scored) recent[entry].view = view, recent[entry].pose = p;
        claim_row(field, cache, view, &block, &chosen, out);
        block.view[block.count] = view, block.pose[block.count] = p;
        if (++block.count == BLOCK) score_block(field, cache, &block, &chosen, out);
    }
    score_block(field, cache, &block, &chosen, out);
}
