/* Which landmark of one particle's map each sighting is. A landmark takes one sighting a frame.
 * A part of slam.c, which alone includes it. */
#ifndef PILOC_ASSOCIATION_H
#define PILOC_ASSOCIATION_H

#include "estimator/landmarks/proposal.h"

static int is_taken(const Sighting *sightings, int32_t count, Node landmark)
{
    for (int32_t i = 0; i < count; i++)
        if (sightings[i].landmark == landmark) return 1;
    return 0;
}

/* Chooses among the free landmarks near the sighting and a new one, which is 0. With no `uniform` it takes the
 * likeliest. With one it draws by likelihood, and the weight is then that of all the choices together. */
static Node choose(const Forest *forest, const Tree *tree, const Frame *frame, const Proposal *at, const Sighting *seen,
                   const Sighting *sightings, int32_t count, const double *uniform, double *log_weight)
{
    const double x = at->x + seen->range * cos(at->heading + seen->bearing);
    const double y = at->y + seen->range * sin(at->heading + seen->bearing);
    const double lever = sqrt((x - at->mean[0]) * (x - at->mean[0]) + (y - at->mean[1]) * (y - at->mean[1]));
    const double sigma = sqrt(seen->range_variance + seen->range * seen->range * seen->bearing_variance) +
                         sqrt(fabs(at->covariance[0][0] + at->covariance[1][1])) + lever * sqrt(fabs(at->covariance[2][2]));
    Search search;
    start_search(&search, tree, box_round(x, y, forest->sigmas * sigma, forest->sigmas * sigma));
    Node chosen = 0;
    double best = -0.5 * frame->new_landmark * frame->new_landmark, luck = uniform ? *uniform : 0;
    for (Node node; (node = next_found(forest, &search));) {
        if (is_taken(sightings, count, node)) continue;
        const Innovation fit = innovation(at, leaf_at(forest, node), seen);
        if (!(fit.squared < forest->sigmas * forest->sigmas)) continue;
        const double score = log_likelihood(&fit, seen, fit.squared);
        if (uniform) { /* one number serves every draw, since what is left of it after one is uniform again */
            const double share = 1 / (1 + exp(best - score));
            if (luck < share) chosen = node, luck /= share;
            else luck = (luck - share) / (1 - share);
            best = fmax(best, score) + log1p(exp(-fabs(best - score)));
        } else if (score > best)
            chosen = node, best = score;
    }
    *log_weight = best;
    return chosen;
}

/* The best-fitting sightings are associated first, so that a false one cannot take their landmark. */
static void rank_sightings(const Forest *forest, const Tree *tree, const Frame *frame, const Proposal *at,
                           Sighting *sightings, int32_t count)
{
    for (int32_t i = 0; i < count; i++) {
        Sighting *seen = sightings + i;
        seen->landmark = 0, seen->verdict = UNDECIDED, seen->score = INFINITY;
        if (seen->id < 0 && count > 1) choose(forest, tree, frame, at, seen, sightings, 0, NULL, &seen->score);
        int32_t place = i;
        for (; place && sightings[sightings[place - 1].turn].score < seen->score; place--)
            sightings[place].turn = sightings[place - 1].turn;
        sightings[place].turn = i;
    }
}

/* Gives each sighting its verdict, narrows the proposal by those that match, and returns the log weight. */
static double associate(const Forest *forest, const Tree *tree, const Frame *frame, Proposal *at, Sighting *sightings,
                        int32_t count, const double *uniforms)
{
    double total = 0;
    rank_sightings(forest, tree, frame, at, sightings, count);
    for (int32_t i = 0; i < count; i++) {
        Sighting *seen = sightings + sightings[i].turn;
        const double *uniform = frame->samples ? uniforms + i : NULL;
        double log_weight = -0.5 * frame->new_landmark * frame->new_landmark;
        const Node node = seen->id >= 0 ? landmark_by_id(forest, tree, (uint64_t)seen->id)
                                        : choose(forest, tree, frame, at, seen, sightings, count, uniform, &log_weight);
        seen->verdict = node ? MATCHED : NEW;
        if (node && (seen->id >= 0 || frame->proposes)) {
            const Innovation fit = innovation(at, leaf_at(forest, node), seen);
            if (seen->id >= 0) {
                const double gate = frame->gate * frame->gate;
                if (!(fit.squared < gate) || is_taken(sightings, count, node)) seen->verdict = OUTLIER;
                log_weight = log_likelihood(&fit, seen, seen->verdict == OUTLIER ? gate : fit.squared);
            }
            if (seen->verdict == MATCHED && frame->proposes) correct(at->mean, at->covariance, &fit, 1), place_sensor(at, frame);
        }
        if (seen->verdict == MATCHED) seen->landmark = node;
        total += log_weight;
    }
    return total;
}

#endif
