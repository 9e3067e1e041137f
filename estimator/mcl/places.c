/* The place index: all-round range signatures, and a scan's best rotations against each. */
#include <string.h>

#include "estimator/beams.h"
#include "maps/rays.h"

#define SECTORS 128
#define QUARTERS 4
#define SHORT_CAP 4   /* a reading short of the wall may be a person... */
#define THROUGH_CAP 7 /* ...but one beyond it cannot be explained */
#define MISSING_CAP 3 /* dark and glass walls return nothing */
#define RUN 32        /* sectors whose costs add up within a byte */
#define CODES 154     /* the farthest range's code is 149, and from SHORT_CAP above that all cost the same */
#define SAME_PLACE 0.55 /* metres */
#define SAME_HEADING 5  /* sectors */

typedef uint8_t Bytes __attribute__((vector_size(16)));

/* Ranges are companded, since a small step aside changes a far range more than a near one. */
static inline uint8_t code_of(double range) { return (uint8_t)(40 * log(1 + lesser(range, 100) / 2.5) + 0.5); }

/* `places` are x and y in the map frame. Sector 0 lies along the map's x axis. */
void sign_places(const Field *field, const double *places, int32_t count, double max_range, uint8_t *signatures)
{
    double along_x[SECTORS], along_y[SECTORS], length[SECTORS];
    uint8_t codes[2048];
    for (int32_t i = 0; i < 2048; i++) codes[i] = code_of((i + 0.5) * max_range / 2047);
    for (int32_t s = 0; s < SECTORS; s++)
        along_x[s] = cos(s * (TAU / SECTORS) - field->yaw), along_y[s] = sin(s * (TAU / SECTORS) - field->yaw);
    const double limit = max_range / field->resolution;
    for (int32_t p = 0; p < count; p++) {
        const double pose[3] = {places[2 * p], places[2 * p + 1], 0};
        const GridPose at = to_grid(field, pose);
        for (int32_t s = 0; s < SECTORS; s++) length[s] = limit;
        for (int32_t s = 0; s < SECTORS; s += RAY_BATCH)
            cast_batch(field, at.x, at.y, along_x + s, along_y + s, 0, length + s, RAY_BATCH);
        for (int32_t s = 0; s < SECTORS; s++)
            signatures[(size_t)p * SECTORS + s] = codes[(int32_t)(lesser((length[s] + 0.5) / limit, 1) * 2047)];
    }
}

typedef struct {
    int32_t sector;
    uint8_t code, short_cap, through_cap;
} Probe;

/* One probe for each sector that the scan covers, from the beam nearest to its middle. */
static int32_t sign_scan(const Beams *beams, Probe *probes)
{
    double miss[SECTORS], range[SECTORS];
    int32_t count = 0;
    for (int32_t s = 0; s < SECTORS; s++) miss[s] = 1;
    for (int32_t b = 0; b < (int32_t)beams->count; b++) {
        const double position = beams->beam[b].angle * (SECTORS / TAU);
        const int32_t nearest = round_down(position + 0.5), s = nearest & (SECTORS - 1);
        if (fabs(position - nearest) < miss[s]) miss[s] = fabs(position - nearest), range[s] = beams->beam[b].range;
    }
    for (int32_t s = 0; s < SECTORS; s++) {
        if (miss[s] == 1) continue;
        probes[count++] = range[s] == INFINITY ? (Probe){s, code_of(beams->max_range), 0, MISSING_CAP}
                                               : (Probe){s, code_of(range[s]), SHORT_CAP, THROUGH_CAP};
    }
    return count;
}

static inline uint8_t least(uint8_t a, uint8_t b) { return a < b ? a : b; }

/* costs[code][SECTORS - sector + rotation] is what a signature's code in that sector costs at that rotation. */
static void tabulate_costs(const Beams *beams, uint8_t costs[CODES][2 * SECTORS])
{
    Probe probes[SECTORS];
    const int32_t count = sign_scan(beams, probes);
    uint8_t seen[SECTORS] = {0}, short_cap[SECTORS] = {0}, through_cap[SECTORS] = {0};
    for (int32_t k = 0; k < count; k++) {
        const int32_t i = (SECTORS - probes[k].sector) % SECTORS;
        seen[i] = probes[k].code, short_cap[i] = probes[k].short_cap, through_cap[i] = probes[k].through_cap;
    }
    for (uint8_t code = 0; code < CODES; code++)
        for (int32_t i = 0; i < SECTORS; i++) {
            const uint8_t nearer = least(code, seen[i]);
            costs[code][i] = costs[code][SECTORS + i] =
                least((uint8_t)(code - nearer), short_cap[i]) + least((uint8_t)(seen[i] - nearer), through_cap[i]);
        }
}

/* Adds up, at every rotation, the costs of RUN sectors that lie `step` apart. A sector's costs are one stretch of
 * the table, so this only loads and adds, sixteen bytes at a time on both NEON and SSE2. */
static inline void sum_run(uint8_t costs[CODES][2 * SECTORS], const uint8_t *signature, int32_t first, int32_t step, uint8_t *run)
{
    Bytes sums[SECTORS / sizeof(Bytes)] = {{0}};
    for (int32_t s = first; s < first + RUN * step; s += step) {
        const uint8_t *stretch = costs[least(signature[s], CODES - 1)] + SECTORS - s;
        for (size_t v = 0; v < SECTORS / sizeof(Bytes); v++) {
            Bytes part;
            memcpy(&part, stretch + v * sizeof part, sizeof part);
            sums[v] += part;
        }
    }
    memcpy(run, sums, SECTORS);
}

/* Each place's cost at its best rotation, by every fourth sector alone. */
void screen_places(const uint8_t *signatures, int32_t count, const Beams *beams, uint8_t *out)
{
    uint8_t costs[CODES][2 * SECTORS], run[SECTORS];
    tabulate_costs(beams, costs);
    for (int32_t p = 0; p < count; p++) {
        sum_run(costs, signatures + (size_t)p * SECTORS, 0, SECTORS / RUN, run);
        uint8_t best = UINT8_MAX;
        for (int32_t r = 0; r < SECTORS; r++) best = least(best, run[r]);
        out[p] = best;
    }
}

/* For each place and each quarter turn, the best rotation, as cost × SECTORS + rotation. Four answers a place
 * keep the twin headings of a symmetric room. */
void search_places(const uint8_t *signatures, int32_t count, const Beams *beams, int32_t *out)
{
    uint8_t costs[CODES][2 * SECTORS];
    tabulate_costs(beams, costs);
    for (int32_t p = 0; p < count; p++) {
        const uint8_t *signature = signatures + (size_t)p * SECTORS;
        int16_t cost[SECTORS] = {0};
        for (int32_t first = 0; first < SECTORS; first += RUN) {
            uint8_t run[SECTORS];
            sum_run(costs, signature, first, 1, run);
            for (int32_t r = 0; r < SECTORS; r++) cost[r] += run[r];
        }
        for (int32_t q = 0; q < QUARTERS; q++) {
            const int16_t *quarter = cost + q * (SECTORS / QUARTERS);
            int16_t best = INT16_MAX;
            for (int16_t r = 0; r < SECTORS / QUARTERS; r++) {
                const int16_t key = (int16_t)(quarter[r] * (SECTORS / QUARTERS) + r);
                best = key < best ? key : best;
            }
            out[QUARTERS * p + q] = best / (SECTORS / QUARTERS) * SECTORS + q * (SECTORS / QUARTERS) + best % (SECTORS / QUARTERS);
        }
    }
}

/* The first `most` rows that are unlike every one chosen before them. Returns how many there are. */
int32_t choose_distinct(const double *places, const int32_t *rotations, int32_t count, int32_t most, int32_t *chosen)
{
    int32_t kept = 0;
    for (int32_t i = 0; i < count && kept < most; i++) {
        int alike = 0;
        for (int32_t k = 0; k < kept && !alike; k++) {
            const double x = places[2 * i] - places[2 * chosen[k]], y = places[2 * i + 1] - places[2 * chosen[k] + 1];
            const int32_t turn = (rotations[i] - rotations[chosen[k]] + SAME_HEADING) & (SECTORS - 1);
            alike = turn <= 2 * SAME_HEADING && x * x + y * y <= SAME_PLACE * SAME_PLACE;
        }
        if (!alike) chosen[kept++] = i;
    }
    return kept;
}
