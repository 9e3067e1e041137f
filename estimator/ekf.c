/* The steps on a belief that Python takes. */
#include "estimator/ekf.h"

void move_belief(const Belief *belief, const Belief *step, Belief *out) { *out = moved(*belief, *step); }

void view_belief(const Belief *belief, double x, double y, double theta, Belief *out)
{
    *out = *belief, out->pose = step_between((Pose){x, y, theta}, belief->pose);
    rotate(out->covariance, cos(theta), -sin(theta));
}

/* Adds that share of the cloud's second moment about the belief's mean. */
void cover_cloud(const Belief *belief, const Belief *cloud, double share, Belief *out)
{
    double offset[3];
    offset_between(belief->pose, cloud->pose, offset);
    *out = *belief;
    for (int32_t i = 0; i < 9; i++) out->covariance[i] += share * cloud->covariance[i];
    stretch(out->covariance, offset, share);
}

/* Takes each pose on by its own sample of the step. `noise` has three standard normal numbers for each. */
void scatter_poses(const Belief *step, const double *noise, int32_t count, Pose *poses)
{
    /* The Cholesky factor. One arc's covariance is singular, and rounding makes a long arc's indefinite. */
    const double *m = step->covariance, least = greater(1e-12, 1e-14 * (m[0] + m[4] + m[8]));
    const double xx = sqrt(greater(m[0], 0) + least), yx = m[1] / xx, tx = m[2] / xx;
    const double yy = sqrt(greater(m[4] - yx * yx, 0) + least), ty = (m[5] - tx * yx) / yy;
    const double tt = sqrt(greater(m[8] - tx * tx - ty * ty, 0) + least);
    for (int32_t p = 0; p < count; p++, noise += 3) {
        const Pose drawn = {step->pose.x + xx * noise[0], step->pose.y + yx * noise[0] + yy * noise[1],
                            step->pose.theta + tx * noise[0] + ty * noise[1] + tt * noise[2]};
        poses[p] = composed(poses[p], drawn);
    }
}
