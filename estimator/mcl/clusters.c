/* Sums over one cluster's particles. */
#include "estimator/ekf.h"

#define BIN_SLOTS 4096 /* a cloud in half as many bins already asks for over 20,000 particles */

/* Multiplies in a scan worth so many beams, and normalises. Returns the likelihood for one beam. */
double reweigh(const double *per_beam, double worth, int32_t count, double *weights)
{
    double best = -INFINITY, total = 0;
    for (int32_t p = 0; p < count; p++) best = greater(best, per_beam[p]);
    for (int32_t p = 0; p < count; p++) total += weights[p] = weights[p] * exp(worth * (per_beam[p] - best)) + 1e-300;
    for (int32_t p = 0; p < count; p++) weights[p] /= total;
    return exp(best + log(total) / worth);
}

/* Moments are taken about a member, which keeps them exact far from the origin and across ±π. */
void describe_cloud(const Pose *poses, const double *weights, int32_t count, Belief *out)
{
    double mean[3] = {0}, offset[3];
    Belief cloud = {poses[0], {0}};
    for (int32_t p = 0; p < count; p++) {
        offset_between(poses[0], poses[p], offset);
        for (int32_t i = 0; i < 3; i++) mean[i] += weights[p] * offset[i];
        stretch(cloud.covariance, offset, weights[p]);
    }
    stretch(cloud.covariance, mean, -1);
    cloud.pose = (Pose){poses[0].x + mean[0], poses[0].y + mean[1], wrap_angle(poses[0].theta + mean[2])};
    *out = cloud;
}

/* How many bins of this size hold a pose, as KLD sampling counts them. */
int32_t count_bins(const Pose *poses, int32_t count, double metres, double radians)
{
    uint32_t slots[BIN_SLOTS] = {0};
    int32_t bins = 0;
    for (const Pose *pose = poses; pose < poses + count; pose++) {
        const uint32_t x = (uint32_t)round_down(pose->x / metres), y = (uint32_t)round_down(pose->y / metres);
        const uint32_t key = 1u << 31 | (x & 2047) << 20 | (y & 2047) << 9 | ((uint32_t)round_down(pose->theta / radians) & 511);
        uint32_t slot = key * 2654435761u >> 20;
        while (slots[slot] && slots[slot] != key) slot = (slot + 1) % BIN_SLOTS;
        bins += !slots[slot], slots[slot] = key;
        if (bins == BIN_SLOTS / 2) return count; /* as if each had its own */
    }
    return bins;
}
