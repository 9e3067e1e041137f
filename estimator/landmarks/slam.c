/* One frame of sightings, for each particle: associate, propose, sample, and update the map.
 *
 * FastSLAM 1.0 is the case in which the pose is drawn first, so that the proposal has no width left.
 */
#include "estimator/landmarks/association.h"

/* Mirrors _PARTICLE in slam.py. */
typedef struct {
    double pose[3], log_weight, matched;
} Particle;

static int is_hidden(const Frame *frame, double range, double ahead, double left)
{
    if (!frame->sectors) return 0;
    const double turn = atan2(left, ahead) / TAU + 0.5;
    return !(turn >= 0 && range < frame->clear[(int32_t)(turn * frame->sectors) % frame->sectors]);
}

/* Lists the landmarks in view that no sighting took, and returns how many there are. */
static int32_t find_missed(const Forest *forest, const Tree *tree, const Frame *frame, const Proposal *at,
                           const Sighting *sightings, int32_t count, Node *missed)
{
    if (!frame->missed) return 0;
    const double c = cos(at->heading), s = sin(at->heading), edge = frame->half_view < TAU / 2 ? cos(frame->half_view) : -2;
    int32_t found = 0;
    Search search;
    start_search(&search, tree, box_round(at->x, at->y, frame->reach, frame->reach));
    for (Node node; (node = next_found(forest, &search));) {
        const double dx = leaf_at(forest, node)->x - at->x, dy = leaf_at(forest, node)->y - at->y;
        const double range = sqrt(dx * dx + dy * dy);
        if (range <= frame->reach && c * dx + s * dy >= edge * range && !is_taken(sightings, count, node)
            && !is_hidden(frame, range, c * dx + s * dy, c * dy - s * dx))
            missed[found++] = node;
    }
    return found;
}

static Leaf first_seen(const Frame *frame, const Proposal *at, const Sighting *seen)
{
    const double c = cos(at->heading + seen->bearing), s = sin(at->heading + seen->bearing);
    const double along = seen->range_variance, across = seen->range * seen->range * seen->bearing_variance;
    return (Leaf){.key = {0, seen->id < 0 ? NO_ID : (uint64_t)seen->id}, .odds = (float)frame->seen,
                  .x = at->x + seen->range * c, .y = at->y + seen->range * s,
                  .xx = c * c * along + s * s * across, .xy = c * s * (along - across), .yy = s * s * along + c * c * across};
}

static Leaf seen_again(Leaf leaf, const Frame *frame, const Proposal *at, const Sighting *seen)
{
    const Innovation fit = innovation(at, &leaf, seen);
    double mean[3] = {leaf.x, leaf.y, 0}, covariance[3][3] = {{leaf.xx, leaf.xy, 0}, {leaf.xy, leaf.yy, 0}, {0}};
    correct(mean, covariance, &fit, -1);
    leaf.x = mean[0], leaf.y = mean[1], leaf.xx = covariance[0][0], leaf.xy = covariance[0][1], leaf.yy = covariance[1][1];
    leaf.odds = (float)fmin(leaf.odds + frame->seen, frame->surest);
    return leaf;
}

/* Updates particles from `first` on, and returns the first that the forest has no room for, which is untouched.
 * Each has three `normals`, and if association is sampled, `count` `uniforms`. */
int32_t observe_landmarks(Forest *forest, Tree *trees, Particle *particles, int32_t first, int32_t last, const Frame *frame,
                          Sighting *sightings, int32_t count, const double *normals, const double *uniforms)
{
    Node *missed = forest->scratch;
    for (int32_t p = first; p < last; p++) {
        Tree *tree = trees + p;
        Proposal at = predicted(particles[p].pose, frame);
        if (!frame->proposes) draw_pose(&at, frame, normals + 3 * p);
        const double log_weight = associate(forest, tree, frame, &at, sightings, count, uniforms + (frame->samples ? (size_t)p * count : 0));
        if (frame->proposes && count) draw_pose(&at, frame, normals + 3 * p);
        const int32_t misses = find_missed(forest, tree, frame, &at, sightings, count, missed);
        if (!has_room(forest, (double)count + misses)) return p;

        int32_t matches = 0;
        for (int32_t i = 0; i < misses; i++) {
            Leaf leaf = *leaf_at(forest, missed[i]);
            leaf.odds -= (float)frame->missed;
            (leaf.odds < 0 ? drop_landmark : change_landmark)(forest, tree, leaf);
        }
        for (const Sighting *seen = sightings; seen < sightings + count; seen++)
            if (seen->verdict == MATCHED)
                change_landmark(forest, tree, seen_again(*leaf_at(forest, seen->landmark), frame, &at, seen)), matches++;
            else if (seen->verdict == NEW && tree->count < frame->most_landmarks)
                add_landmark(forest, tree, first_seen(frame, &at, seen));
        /* With nothing in sight, 2.0 leaves its step undrawn for the next sighting to correct. */
        if (count || !frame->proposes) memcpy(particles[p].pose, at.mean, sizeof at.mean);
        particles[p].log_weight += log_weight, particles[p].matched = count ? (double)matches / count : 0;
    }
    return last;
}
