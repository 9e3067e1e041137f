/* Keeps a cluster's refined pose near its cloud. */
#include "estimator/models/matcher.h"

#define MAX_MAHALANOBIS 7.0 /* the squared Mahalanobis distance from its cloud that a refined pose may reach */
#define SAMPLING_NOISE 0.5  /* standard deviations by which a cloud's mean may wander by chance alone */
#define SWITCH 8.0          /* log-odds by which a match from the cloud's mean must beat one from the last refined pose */
#define FROM_CLOUD 0.12     /* metres that the cloud's mean may be off */

/* The cluster has `driven` so far ahead since it was last refined. The cloud is first widened by so many metres and
 * radians, and a match within twice that of its mean needs no second opinion. */
void refine_pose(const Field *field, const Beams *beams, int32_t most, const Belief *particles, double metres,
                 double radians, const Belief *refined, double driven, Job *job)
{
    const Belief cloud = widened(*particles, metres, radians);
    double offset[3], information[9], pull[3];
    offset_between(refined->pose, cloud.pose, offset);
    invert(cloud.covariance, information);
    multiply(information, offset, pull);
    Match kept = {.cost = INFINITY};
    if (dot(offset, pull) < MAX_MAHALANOBIS) {
        /* The last refined pose has no sampling noise, so it is the better prior while it lasts. */
        job->prior = jittered(*refined, driven);
        match_scan(field, beams, most, LEAST_CAPTURE, job);
        offset_between(job->match.belief.pose, cloud.pose, offset);
        if (hypot(offset[0], offset[1]) < 2 * metres && fabs(offset[2]) < 2 * radians) return;
        kept = job->match;
    }
    job->prior = cloud;
    match_scan(field, beams, most, FROM_CLOUD, job);
    if (job->match.cost + SWITCH >= kept.cost) job->match = kept;
}

/* Draws the refined pose to the cloud's mean, in whatever direction matching has left it free. */
void follow_cloud(const Belief *cloud, const Belief *refined, Belief *out)
{
    double offset[3], total[9], information[9], scaled[3], pull[3];
    offset_between(refined->pose, cloud->pose, offset);
    for (int32_t i = 0; i < 9; i++) total[i] = refined->covariance[i] + cloud->covariance[i];
    invert(total, information);
    multiply(information, offset, scaled);
    multiply(refined->covariance, scaled, pull);
    const double excess = greater(1 - SAMPLING_NOISE / sqrt(dot(offset, scaled) + 1e-12), 0);
    const Pose from = refined->pose;
    *out = *refined;
    out->pose = (Pose){from.x + excess * pull[0], from.y + excess * pull[1], wrap_angle(from.theta + excess * pull[2])};
}
