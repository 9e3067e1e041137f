/* Bins a particle cloud, joins touching bins into clusters, and describes the heaviest. */
#include "maps/field.h"

#define HEADING_BINS 36

typedef struct {
    int32_t x, y, heading;
    int32_t parent; /* a slot in the same cluster; -1 while this slot is empty */
    double weight;
} Bin;

static int32_t find_slot(const Bin *bins, int32_t slots, int32_t x, int32_t y, int32_t heading)
{
    const uint32_t hash = (uint32_t)x * 0x9E3779B1u + (uint32_t)y * 0x85EBCA77u + (uint32_t)heading * 0xC2B2AE3Du;
    int32_t slot = (int32_t)(hash >> 8) & (slots - 1);
    while (bins[slot].parent >= 0 && (bins[slot].x != x || bins[slot].y != y || bins[slot].heading != heading))
        slot = (slot + 1) & (slots - 1);
    return slot;
}

static int32_t root_of(Bin *bins, int32_t slot)
{
    while (bins[slot].parent != slot) slot = bins[slot].parent = bins[bins[slot].parent].parent;
    return slot;
}

static void join_neighbours(Bin *bins, int32_t slots, int32_t slot, double floor_weight)
{
    const Bin own = bins[slot];
    for (int32_t n = 0; n < 13; n++) { /* half of the 26 neighbours; the other half come to us */
        const int32_t heading = (own.heading + n / 9 - 1 + HEADING_BINS) % HEADING_BINS;
        const int32_t other = find_slot(bins, slots, own.x + n % 3 - 1, own.y + n / 3 % 3 - 1, heading);
        if (bins[other].parent < 0 || bins[other].weight < floor_weight) continue;
        const int32_t root = root_of(bins, other);
        bins[root].parent = root_of(bins, slot);
    }
}

/* `out` receives the heaviest cluster's mean (3), covariance (9) and weight. Returns how many bins weigh at
 * least `floor_weight`; lighter ones join nothing, so that they cannot link two clusters. `slots` is a power of two
 * above `count`, and `homes` holds `count` integers. */
int32_t heaviest_cluster(const double *poses, const double *weights, int32_t count, double bin_size,
                         double floor_weight, Bin *bins, int32_t slots, int32_t *homes, double *out)
{
    for (int32_t s = 0; s < slots; s++) bins[s].parent = -1;
    for (int32_t p = 0; p < count; p++) {
        const double *pose = poses + 3 * p;
        const int32_t x = round_down(pose[0] / bin_size), y = round_down(pose[1] / bin_size);
        const int32_t heading = (round_down(pose[2] * (HEADING_BINS / TAU)) % HEADING_BINS + HEADING_BINS) % HEADING_BINS;
        const int32_t slot = homes[p] = find_slot(bins, slots, x, y, heading);
        if (bins[slot].parent < 0) bins[slot] = (Bin){x, y, heading, slot, 0};
        bins[slot].weight += weights[p];
    }
    int32_t occupied = 0, best = homes[0];
    for (int32_t s = 0; s < slots; s++) {
        if (bins[s].parent < 0 || bins[s].weight < floor_weight) continue;
        join_neighbours(bins, slots, s, floor_weight);
        occupied++;
    }
    for (int32_t s = 0; s < slots; s++) {
        if (bins[s].parent < 0) continue;
        const int32_t root = bins[s].parent = root_of(bins, s);
        if (root != s) bins[root].weight += bins[s].weight, bins[s].weight = 0;
        if (bins[root].weight > bins[best].weight) best = root;
    }
    best = root_of(bins, best);

    /* Moments are taken about the root bin, which keeps them exact far from the origin and across ±π. */
    const double about[3] = {bins[best].x * bin_size, bins[best].y * bin_size, bins[best].heading * (TAU / HEADING_BINS)};
    double total = 0, first[3] = {0}, second[9] = {0};
    for (int32_t p = 0; p < count; p++) {
        if (bins[homes[p]].parent != best) continue;
        const double *pose = poses + 3 * p;
        const double off[3] = {pose[0] - about[0], pose[1] - about[1], wrap_angle(pose[2] - about[2])};
        total += weights[p];
        for (int32_t i = 0; i < 3; i++) {
            first[i] += weights[p] * off[i];
            for (int32_t j = 0; j < 3; j++) second[3 * i + j] += weights[p] * (off[i] * off[j]);
        }
    }
    for (int32_t i = 0; i < 3; i++) {
        out[i] = about[i] + first[i] / total;
        for (int32_t j = 0; j < 3; j++) out[3 + 3 * i + j] = second[3 * i + j] / total - first[i] * first[j] / (total * total);
    }
    out[2] = wrap_angle(out[2]);
    out[12] = total;
    return occupied;
}
