/* The arithmetic of one step of scan odometry. */
#include "estimator/frontend/local_map.h"

#define MOST_CAPTURE 0.5 /* metres that a match is allowed to be off at its start */

static Belief prior_after(const Belief *before, const Belief *guess) { return jittered(moved(*before, *guess), guess->pose.x); }

/* The match's pose is the step from `before`, and its covariance is that of the new pose in the map. */
void match_step(const LocalMap *map, const Spot *spots, int32_t count, const Detail *details, const Belief *before,
                const Belief *guess, Job *job)
{
    job->prior = prior_after(before, guess);
    const double capture = lesser(greater(2 * spread_of(&job->prior), LEAST_CAPTURE), MOST_CAPTURE);
    match_surfaces(map, spots, count, details, capture, job);
    job->match.belief.pose = step_between(before->pose, job->match.belief.pose);
}

/* The step that `match_step` found, with `scale` times the part of the guess's error that the scan did not remove.
 * That is (I - K) Q (I - K)ᵀ in the base frame, where K is the gain that the scan had over the guess. */
void lasting_error(const Belief *before, const Belief *guess, const Belief *matched, double scale, Belief *out)
{
    Belief prior = prior_after(before, guess), posterior = *matched;
    const double c = cos(before->pose.theta), s = -sin(before->pose.theta);
    double information[9], kept[9];
    rotate(prior.covariance, c, s), rotate(posterior.covariance, c, s);
    invert(prior.covariance, information);
    for (int32_t i = 0; i < 3; i++) multiply(information, posterior.covariance + 3 * i, kept + 3 * i);
    *out = *guess, out->pose = matched->pose;
    transform(kept, out->covariance);
    for (int32_t i = 0; i < 9; i++) out->covariance[i] *= scale;
}
