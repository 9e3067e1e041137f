/* One particle's Gaussian over its pose, and the Kalman steps that compare a sighting with a landmark.
 * A part of slam.c, which alone includes it. */
#ifndef PILOC_PROPOSAL_H
#define PILOC_PROPOSAL_H

#include <string.h>

#include "estimator/landmarks/forest.h"
#include "maps/field.h"

#define NEAREST 1e-6 /* metres: a landmark under the sensor has no bearing */

/* These two mirror slam.py. */
typedef struct {
    double range, bearing, range_variance, bearing_variance;
    int64_t id;
    double score;        /* the rest is scratch: how well its best landmark fits, */
    Node landmark;       /* the one that it took, */
    int32_t verdict;
    int64_t turn;        /* and which sighting comes at this place in the order */
} Sighting;

typedef struct {
    double step[3], step_covariance[9], mount[3];
    double gate, new_landmark, half_view, reach, seen, missed, surest;
    int32_t proposes, samples, most_landmarks, sectors;
    const double *clear; /* how far the view is open in each sector, if there are any */
} Frame;

enum { UNDECIDED, MATCHED, NEW, OUTLIER };

typedef struct {
    double mean[3], covariance[3][3];
    double x, y, heading; /* the sensor's, at the mean */
} Proposal;

typedef struct {
    double error[2], by_pose[2][3]; /* by the landmark, the Jacobian is the first two columns negated */
    double inverse[2][2], determinant, squared; /* of the innovation's covariance, and the error under it */
} Innovation;

static void place_sensor(Proposal *at, const Frame *frame)
{
    const double c = cos(at->mean[2]), s = sin(at->mean[2]), *mount = frame->mount;
    at->x = at->mean[0] + c * mount[0] - s * mount[1], at->y = at->mean[1] + s * mount[0] + c * mount[1];
    at->heading = at->mean[2] + mount[2];
}

static Proposal predicted(const double *pose, const Frame *frame)
{
    const double c = cos(pose[2]), s = sin(pose[2]), turn[3][3] = {{c, -s, 0}, {s, c, 0}, {0, 0, 1}};
    Proposal at = {.mean = {pose[0], pose[1], pose[2]}};
    for (int i = 0; i < 3; i++)
        for (int k = 0; k < 3; k++) {
            at.mean[i] += turn[i][k] * frame->step[k];
            for (int j = 0; j < 3; j++)
                for (int l = 0; l < 3; l++) at.covariance[i][j] += turn[i][k] * frame->step_covariance[3 * k + l] * turn[j][l];
        }
    place_sensor(&at, frame);
    return at;
}

/* Collapses the proposal to one draw from it. Wheels cannot slide, so its covariance may well be singular. */
static void draw_pose(Proposal *at, const Frame *frame, const double *normal)
{
    double root[3][3] = {{0}};
    for (int i = 0; i < 3; i++)
        for (int j = 0; j <= i; j++) {
            double rest = at->covariance[i][j];
            for (int k = 0; k < j; k++) rest -= root[i][k] * root[j][k];
            if (i == j) root[i][i] = rest > 1e-14 ? sqrt(rest) : 0;
            else if (root[j][j] > 0) root[i][j] = rest / root[j][j];
            at->mean[i] += root[i][j] * normal[j];
        }
    at->mean[2] = wrap_angle(at->mean[2]);
    memset(at->covariance, 0, sizeof at->covariance);
    place_sensor(at, frame);
}

/* The sighting's error, under Hx R Hxᵀ + Hm Σ Hmᵀ + Q. */
static Innovation innovation(const Proposal *at, const Leaf *leaf, const Sighting *seen)
{
    const double dx = leaf->x - at->x, dy = leaf->y - at->y, range = sqrt(dx * dx + dy * dy + NEAREST * NEAREST);
    const double ux = dx / range, uy = dy / range, arm_x = at->x - at->mean[0], arm_y = at->y - at->mean[1];
    Innovation fit = {.error = {seen->range - range, wrap_angle(seen->bearing + at->heading - atan2(dy, dx))},
                      .by_pose = {{-ux, -uy, ux * arm_y - uy * arm_x},
                                  {uy / range, -ux / range, -1 - (ux * arm_x + uy * arm_y) / range}}};
    double s[2][2] = {{seen->range_variance, 0}, {0, seen->bearing_variance}};
    for (int i = 0; i < 2; i++)
        for (int j = i; j < 2; j++) {
            const double *a = fit.by_pose[i], *b = fit.by_pose[j];
            s[i][j] += a[0] * (leaf->xx * b[0] + leaf->xy * b[1]) + a[1] * (leaf->xy * b[0] + leaf->yy * b[1]);
            for (int k = 0; k < 3; k++)
                s[i][j] += a[k] * (at->covariance[k][0] * b[0] + at->covariance[k][1] * b[1] + at->covariance[k][2] * b[2]);
        }
    fit.determinant = s[0][0] * s[1][1] - s[0][1] * s[0][1];
    fit.inverse[0][0] = s[1][1] / fit.determinant, fit.inverse[1][1] = s[0][0] / fit.determinant;
    fit.inverse[0][1] = fit.inverse[1][0] = -s[0][1] / fit.determinant;
    for (int i = 0; i < 2; i++) fit.squared += fit.error[i] * (fit.inverse[i][0] * fit.error[0] + fit.inverse[i][1] * fit.error[1]);
    return fit;
}

/* As a share of the greatest that the sensor's own noise allows, which is the same for every particle. */
static double log_likelihood(const Innovation *fit, const Sighting *seen, double squared)
{
    return -0.5 * (squared + log(fit->determinant / (seen->range_variance * seen->bearing_variance)));
}

/* The Kalman update of up to three numbers, which the sighting depends on by `sign` times its pose Jacobian. */
static void correct(double *mean, double covariance[3][3], const Innovation *fit, double sign)
{
    double cross[3][2] = {{0}};
    for (int i = 0; i < 3; i++)
        for (int z = 0; z < 2; z++)
            for (int k = 0; k < 3; k++) cross[i][z] += sign * covariance[i][k] * fit->by_pose[z][k];
    for (int i = 0; i < 3; i++) {
        for (int z = 0; z < 2; z++) {
            const double gain = cross[i][0] * fit->inverse[0][z] + cross[i][1] * fit->inverse[1][z];
            mean[i] += gain * fit->error[z];
            for (int j = 0; j <= i; j++) covariance[i][j] -= gain * cross[j][z];
        }
        for (int j = 0; j < i; j++) covariance[j][i] = covariance[i][j];
    }
}

#endif
