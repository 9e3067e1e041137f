/* Robust Gauss-Newton of a scan on the distance field, with a Gaussian prior. */
#include "estimator/beams.h"

#define MOST_ITERATIONS 30

/* Mirrors _Job in matcher.py. */
typedef struct {
    double sigma, sigma_per_metre; /* of a beam's end about its wall */
    double worth;                  /* how many independent beams a whole scan counts as */
    double blur;                   /* the share of information that rough walls fake along themselves */
    double prior[3], prior_covariance[9];
    double pose[3]; /* the start, and then the result */
    double covariance[9], misfit, surprise;
} Job;

typedef struct {
    int32_t count;
    double x[DIRECTIONS], y[DIRECTIONS], variance[DIRECTIONS], range_squared[DIRECTIONS];
} Ends;

static void invert(const double *m, double *out)
{
    const double a = m[4] * m[8] - m[5] * m[5], b = m[2] * m[5] - m[1] * m[8], c = m[1] * m[5] - m[2] * m[4];
    const double scale = 1 / (m[0] * a + m[1] * b + m[2] * c);
    out[0] = a * scale;
    out[1] = out[3] = b * scale;
    out[2] = out[6] = c * scale;
    out[4] = (m[0] * m[8] - m[2] * m[2]) * scale;
    out[5] = out[7] = (m[1] * m[2] - m[0] * m[5]) * scale;
    out[8] = (m[0] * m[4] - m[1] * m[1]) * scale;
}

static void multiply(const double *m, const double *v, double *out)
{
    for (int32_t i = 0; i < 3; i++) out[i] = m[3 * i] * v[0] + m[3 * i + 1] * v[1] + m[3 * i + 2] * v[2];
}

/* Sums the normal equations in the map frame, and returns the mean misfit, from 0 to 1. Ends far from any wall
 * fade out (Geman-McClure). `slack` widens that while the pose may still be far off. */
static double linearise(const Field *field, const Ends *ends, const double *pose, double slack, double *hessian,
                        double *gradient)
{
    const GridPose at = to_grid(field, pose);
    const double c = cos(at.theta), s = sin(at.theta), per_cell = 1 / field->resolution;
    double xx = 0, xy = 0, xt = 0, yy = 0, yt = 0, tt = 0, gx = 0, gy = 0, gt = 0, misfit = 0;
    for (int32_t i = 0; i < ends->count; i++) {
        const double x = c * ends->x[i] - s * ends->y[i], y = s * ends->x[i] + c * ends->y[i];
        double slope[2];
        const double d = wall_distance(field, at.x + x * per_cell, at.y + y * per_cell, slope);
        const double scale = 4 * (ends->variance[i] + slack * (1 + 0.04 * ends->range_squared[i]));
        const double near = 1 / (scale + d * d), weight = 4 * scale * near * near;
        const double jx = field->cos_yaw * slope[0] - field->sin_yaw * slope[1];
        const double jy = field->sin_yaw * slope[0] + field->cos_yaw * slope[1];
        const double jt = slope[1] * x - slope[0] * y;
        const double wx = weight * jx, wy = weight * jy, wt = weight * jt;
        xx += wx * jx, xy += wx * jy, xt += wx * jt, yy += wy * jy, yt += wy * jt, tt += wt * jt;
        gx += wx * d, gy += wy * d, gt += wt * d;
        misfit += d * d * near;
    }
    hessian[0] = xx, hessian[1] = hessian[3] = xy, hessian[2] = hessian[6] = xt;
    hessian[4] = yy, hessian[5] = hessian[7] = yt, hessian[8] = tt;
    gradient[0] = gx, gradient[1] = gy, gradient[2] = gt;
    return misfit / ends->count;
}

/* A bare corridor's rough walls seem to say where along it the robot is. Fades the weakest direction of travel
 * out of the equations as its information falls to `blur` of the strongest's. */
static void discount_corridor(double blur, double *hessian, double *gradient)
{
    const double mean = (hessian[0] + hessian[4]) / 2, half = (hessian[0] - hessian[4]) / 2;
    const double gap = sqrt(half * half + hessian[1] * hessian[1]), weak = mean - gap, strong = mean + gap;
    if (!(weak > 0 && gap > 0)) return;
    const double fake = blur * strong, cut = fake * fake / (fake * fake + weak * weak);
    /* I - cut × u uᵀ, where u is the weak direction */
    const double k = cut / (2 * gap);
    const double keep[9] = {1 - k * (gap - half), k * hessian[1], 0, k * hessian[1], 1 - k * (gap + half), 0, 0, 0, 1};
    double half_done[9], kept[3];
    for (int32_t i = 0; i < 3; i++) multiply(keep, hessian + 3 * i, half_done + 3 * i);
    for (int32_t i = 0; i < 3; i++) {
        const double column[3] = {half_done[i], half_done[3 + i], half_done[6 + i]};
        multiply(keep, column, hessian + 3 * i);
    }
    multiply(keep, gradient, kept);
    for (int32_t i = 0; i < 3; i++) gradient[i] = kept[i];
}

/* `capture` is how far off the start may be, in metres. The prior's covariance is positive definite. */
void match_scan(const Field *field, const Beams *beams, int32_t wanted, double capture, Job *job)
{
    Ends ends;
    ends.count = 0;
    for (int32_t b = 0; b < wanted; b++) {
        const Beam *beam = beams->beam + spread(b, wanted, (int32_t)beams->count);
        if (beam->range == INFINITY) continue;
        const double growth = job->sigma_per_metre * beam->range;
        ends.x[ends.count] = beams->x + beam->range * beam->along_x;
        ends.y[ends.count] = beams->y + beam->range * beam->along_y;
        ends.range_squared[ends.count] = beam->range * beam->range;
        ends.variance[ends.count++] = job->sigma * job->sigma + growth * growth;
    }
    const double temper = lesser(job->worth / (wanted + 1e-9), 1);
    double information[9], hessian[9] = {0}, gradient[3] = {0}, off[3], pull[3], step[3];
    double slack = capture * capture / 4;
    invert(job->prior_covariance, information);
    job->misfit = 1;
    for (int32_t iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        if (slack < 0.2 * job->sigma * job->sigma) slack = 0;
        if (ends.count) job->misfit = linearise(field, &ends, job->pose, slack, hessian, gradient);
        discount_corridor(job->blur, hessian, gradient);
        for (int32_t i = 0; i < 3; i++) off[i] = job->pose[i] - job->prior[i];
        off[2] = wrap_angle(off[2]);
        multiply(information, off, pull);
        job->surprise = off[0] * pull[0] + off[1] * pull[1] + off[2] * pull[2];
        double total[9];
        for (int32_t i = 0; i < 9; i++) total[i] = temper * hessian[i] + information[i];
        for (int32_t i = 0; i < 3; i++) pull[i] += temper * gradient[i];
        invert(total, job->covariance);
        multiply(job->covariance, pull, step);
        for (int32_t i = 0; i < 3; i++) job->pose[i] -= step[i];
        const double moved = step[0] * step[0] + step[1] * step[1] + 9 * step[2] * step[2];
        if (slack == 0 && moved < 1e-6) break;
        if (moved < 0.1 * slack || iteration > MOST_ITERATIONS / 2) slack *= 0.25;
    }
    job->pose[2] = wrap_angle(job->pose[2]);
}
