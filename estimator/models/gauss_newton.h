/* Robust Gauss-Newton of a scan's ends on walls, with a Gaussian prior. The including file defines a wall. */
#ifndef PILOC_GAUSS_NEWTON_H
#define PILOC_GAUSS_NEWTON_H

#include "estimator/beams.h"

#define MOST_ITERATIONS 30
#define GRAZING 0.3 /* the cosine between a normal and a direction, under which noise alone may account for it */
/* Metres at which a return gets full weight (`say`). Near things fill many beams, and narrow ones are people. */
#define FULL_SAY 1.2
#define FULL_SAY_NARROW 3.5

/* Mirrors the array in gauss_newton.py. */
typedef struct {
    double sigma, sigma_per_metre; /* of a beam's end about its wall */
    double worth;                  /* how many independent beams a whole scan counts as */
    double setback;                /* metres added to every range */
    double prior[3], prior_covariance[9];
    double pose[3]; /* the start, and then the result */
    double covariance[9], misfit, surprise, cost, overshoot, twist;
} Job;

typedef struct {
    double x, y, along_x, along_y; /* in the base frame; `along` is a unit vector into the wall */
    double normal_x, normal_y;     /* of the surface as the scan shows it, or zeros */
    double variance, lever, say, lag;
    int mute; /* whether it is ignored for travel in the weak direction */
} End;

static inline double say_of(double squared_range, int person)
{
    return lesser(squared_range / (person ? FULL_SAY_NARROW * FULL_SAY_NARROW : FULL_SAY * FULL_SAY), 1);
}

/* The distance from the map-frame point `at` to its wall, and the slope of that. A distance may be signed. */
typedef double Measure(const void *walls, const double *at, const double *along, double slack, double *slope);

/* The normal equations in the map frame. "Twist" is the turn that de-skewing missed over one sweep. */
typedef struct {
    double hessian[9], gradient[3];
    double twist_row[3], twist_hessian, twist_gradient;
    double misfit, overshoot;
} Sums;

static inline void invert(const double *m, double *out)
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

static inline void multiply(const double *m, const double *v, double *out)
{
    for (int32_t i = 0; i < 3; i++) out[i] = m[3 * i] * v[0] + m[3 * i + 1] * v[1] + m[3 * i + 2] * v[2];
}

/* Ends far from any wall fade out (Geman-McClure). `slack` widens that while the pose may still be far off. */
static inline Sums linearise(Measure *measure, const void *walls, const End *ends, int32_t count,
                             const double *weak, const double *pose, double twist, double slack)
{
    const double c = cos(pose[2]), s = sin(pose[2]);
    const double ux = c * weak[0] - s * weak[1], uy = s * weak[0] + c * weak[1];
    double xx = 0, xy = 0, xt = 0, yy = 0, yt = 0, tt = 0, gx = 0, gy = 0, gt = 0, misfit = 0;
    double kx = 0, ky = 0, kt = 0, kk = 0, gk = 0, past = 0, facing = 1e-9;
    for (const End *end = ends; end < ends + count; end++) {
        const double bend = twist * end->lag, ck = c - s * bend, sk = s + c * bend;
        const double x = ck * end->x - sk * end->y, y = sk * end->x + ck * end->y;
        const double at[2] = {pose[0] + x, pose[1] + y};
        const double along[2] = {c * end->along_x - s * end->along_y, s * end->along_x + c * end->along_y};
        double slope[2];
        const double d = measure(walls, at, along, slack, slope);
        const double scale = 4 * (end->variance + slack * end->lever);
        const double near = 1 / (scale + d * d), weight = end->say * 4 * scale * near * near;
        const double false_slope = end->mute * (slope[0] * ux + slope[1] * uy);
        const double jx = slope[0] - false_slope * ux, jy = slope[1] - false_slope * uy, jt = jy * x - jx * y;
        const double wx = weight * jx, wy = weight * jy, wt = weight * jt, wk = wt * end->lag;
        xx += wx * jx, xy += wx * jy, xt += wx * jt, yy += wy * jy, yt += wy * jt, tt += wt * jt;
        gx += wx * d, gy += wy * d, gt += wt * d;
        kx += wk * jx, ky += wk * jy, kt += wk * jt, kk += wk * jt * end->lag, gk += wk * d;
        misfit += end->say * d * d * near;
        const double rise = jx * along[0] + jy * along[1];
        past += weight * rise * d, facing += weight * rise * rise;
    }
    return (Sums){{xx, xy, xt, xy, yy, yt, xt, yt, tt}, {gx, gy, gt}, {kx, ky, kt}, kk, gk, misfit, past / facing};
}

/* Folds the twist, whose prior is zero with `variance`, into the pose's equations (a Schur complement). */
static inline void fold_twist(Sums *sums, double twist, double variance)
{
    sums->twist_hessian += 1 / variance, sums->twist_gradient += twist / variance;
    for (int32_t i = 0; i < 3; i++) {
        const double share = sums->twist_row[i] / sums->twist_hessian;
        sums->gradient[i] -= share * sums->twist_gradient;
        for (int32_t j = 0; j < 3; j++) sums->hessian[3 * i + j] -= share * sums->twist_row[j];
    }
}

/* Finds the direction of travel that the scan's surfaces constrain least, as along a corridor, and mutes the ends
 * that would only seem to constrain it: rough walls that run that way, and people. */
static inline void find_weak_direction(End *ends, int32_t count, double *weak)
{
    double cosines = 0, sines = 0; /* of twice each normal's angle, so that opposite walls agree */
    for (const End *end = ends; end < ends + count; end++) {
        const double say = end->mute ? 0 : end->say;
        cosines += say * (end->normal_x * end->normal_x - end->normal_y * end->normal_y);
        sines += say * 2 * end->normal_x * end->normal_y;
    }
    const double angle = atan2(sines, cosines) / 2;
    weak[0] = -sin(angle), weak[1] = cos(angle);
    for (End *end = ends; end < ends + count; end++)
        end->mute = end->mute || fabs(end->normal_x * weak[0] + end->normal_y * weak[1]) < GRAZING;
}

/* `capture` is how far off the start may be, in metres. The prior's covariance is positive definite. */
static inline void descend(Measure *measure, const void *walls, End *ends, int32_t count, double capture,
                           Job *job)
{
    const double twist_variance = lesser(job->prior_covariance[8], 0.01);
    double information[9], total[9], off[3], pull[3], step[3];
    double slack = capture * capture / 4, twist = 0, say = 0, lag = 0;
    for (int32_t i = 0; i < count; i++) say += ends[i].say, lag += ends[i].lag;
    double weak[2];
    find_weak_direction(ends, count, weak);
    invert(job->prior_covariance, information);
    for (int32_t iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        if (slack < 0.2 * job->sigma * job->sigma) slack = 0;
        Sums sums = linearise(measure, walls, ends, count, weak, job->pose, twist, slack);
        fold_twist(&sums, twist, twist_variance);
        for (int32_t i = 0; i < 3; i++) off[i] = job->pose[i] - job->prior[i];
        off[2] = wrap_angle(off[2]);
        multiply(information, off, pull);
        job->surprise = off[0] * pull[0] + off[1] * pull[1] + off[2] * pull[2];
        job->misfit = say > 0 ? sums.misfit / say : 1;
        job->cost = 2 * sums.misfit + job->surprise / 2;
        job->overshoot = sums.overshoot;

        for (int32_t i = 0; i < 9; i++) total[i] = sums.hessian[i] + information[i];
        for (int32_t i = 0; i < 3; i++) pull[i] += sums.gradient[i];
        invert(total, job->covariance);
        multiply(job->covariance, pull, step);
        twist -= sums.twist_gradient / sums.twist_hessian;
        for (int32_t i = 0; i < 3; i++) job->pose[i] -= step[i], twist += sums.twist_row[i] * step[i] / sums.twist_hessian;

        const double moved = step[0] * step[0] + step[1] * step[1] + 9 * step[2] * step[2];
        if (slack == 0 && moved < 1e-6) break;
        if (moved < 0.1 * slack || iteration > MOST_ITERATIONS / 2) slack *= 0.25;
    }
    job->pose[2] = wrap_angle(job->pose[2]), job->twist = twist;
    /* Slip within a sweep is a random walk, and an even twist leaves this much of it unexplained. */
    if (lag > 0) job->covariance[8] += twist_variance * (1.0 / 30);
}

#endif
