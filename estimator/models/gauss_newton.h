/* Robust Gauss-Newton of a scan's ends on walls, with a Gaussian prior. The including file defines a wall. */
#ifndef PILOC_GAUSS_NEWTON_H
#define PILOC_GAUSS_NEWTON_H

#include "estimator/beams.h"
#include "estimator/ekf.h"

#define MOST_ITERATIONS 30
#define LEAST_CAPTURE 0.08 /* metres that any start may be off */
#define GRAZING 0.3 /* the cosine between a normal and a direction, under which noise alone may account for it */
/* Metres at which a return gets full weight (`say`). Near things fill many beams, and narrow ones are people. */
#define FULL_SAY 1.2
#define FULL_SAY_NARROW 3.5
#define GROUPS (DIRECTIONS / LANES)

/* These two mirror gauss_newton.py. */
typedef struct {
    Belief belief;
    double misfit, mahalanobis, cost, overshoot, twist;
} Match;

typedef struct {
    double sigma, sigma_per_metre; /* of a beam's end about its wall */
    double worth;                  /* how many independent beams a whole scan counts as */
    double setback;                /* metres added to every range */
    Belief prior;
    Match match;
} Job;

typedef struct {
    float x, y, along_x, along_y; /* in the base frame; `along` is a unit vector into the wall */
    float normal_x, normal_y;     /* of the surface as the scan shows it, or zeros */
    float variance, lever, say, lag;
    int person;
} End;

/* Ends side by side, in the weak frame: that of the base, turned until x is the direction least constrained.
 * Then no large sums cancel in that direction, and single precision is enough. */
typedef struct {
    Lanes x, y, along_x, along_y, variance, lever, say, lag;
    Lanes heard; /* 0 for an end that is ignored for travel along x, and otherwise 1 */
} Group;

/* A group's ends as they lie from the base, along the map's axes. */
typedef struct {
    Lanes x, y, along_x, along_y;
} Placed;

/* The distance from each end to its wall, which may be signed, and the slope of that. */
typedef struct {
    Lanes distance, slope_x, slope_y;
} Residuals;

typedef Residuals Measure(void *walls, int32_t group, Pose base, Placed ends, double slack);

static inline float say_of(float squared_range, int person)
{
    const float say = squared_range * (float)(person ? 1 / (FULL_SAY_NARROW * FULL_SAY_NARROW) : 1 / (FULL_SAY * FULL_SAY));
    return say < 1 ? say : 1;
}

/* The normal equations in the map frame. "Twist" is the turn that de-skewing missed over one sweep. */
typedef struct {
    double hessian[9], gradient[3];
    double twist_row[3], twist_hessian, twist_gradient;
    double misfit, overshoot;
} Sums;

/* Ends far from any wall fade out (Geman-McClure). `slack` widens that while the pose may still be far off. */
static inline Sums linearise(Measure *measure, void *walls, const Group *groups, int32_t count, double weak, Pose pose,
                             double twist, double slack)
{
    const double cosine = cos(pose.theta + weak), sine = sin(pose.theta + weak);
    const float c = (float)cosine, s = (float)sine;
    Residuals found[GROUPS];
    for (int32_t g = 0; g < count; g++) {
        const Group *end = groups + g;
        const Lanes bend = (float)twist * end->lag, x = end->x - bend * end->y, y = end->y + bend * end->x;
        const Placed ends = {c * x - s * y, s * x + c * y, c * end->along_x - s * end->along_y, s * end->along_x + c * end->along_y};
        found[g] = measure(walls, g, pose, ends, slack);
    }
    Lanes xx = {0}, xy = {0}, xt = {0}, yy = {0}, yt = {0}, tt = {0}, gx = {0}, gy = {0}, gt = {0}, misfit = {0};
    Lanes kx = {0}, ky = {0}, kt = {0}, kk = {0}, gk = {0}, past = {0}, facing = {0};
    for (int32_t g = 0; g < count; g++) {
        const Group *end = groups + g;
        const Lanes bend = (float)twist * end->lag, x = end->x - bend * end->y, y = end->y + bend * end->x;
        const Lanes d = found[g].distance, scale = 4.0f * (end->variance + (float)slack * end->lever);
        const Lanes near = 1.0f / (scale + d * d), weight = end->say * 4.0f * scale * near * near;
        const Lanes jx = end->heard * (c * found[g].slope_x + s * found[g].slope_y);
        const Lanes jy = c * found[g].slope_y - s * found[g].slope_x, jt = jy * x - jx * y;
        const Lanes wx = weight * jx, wy = weight * jy, wt = weight * jt, wk = wt * end->lag;
        xx += wx * jx, xy += wx * jy, xt += wx * jt, yy += wy * jy, yt += wy * jt, tt += wt * jt;
        gx += wx * d, gy += wy * d, gt += wt * d;
        kx += wk * jx, ky += wk * jy, kt += wk * jt, kk += wk * jt * end->lag, gk += wk * d;
        misfit += end->say * d * d * near;
        const Lanes rise = jx * end->along_x + jy * end->along_y;
        past += weight * rise * d, facing += weight * rise * rise;
    }
    Sums sums = {{sum_of(xx), sum_of(xy), sum_of(xt), sum_of(xy), sum_of(yy), sum_of(yt), sum_of(xt), sum_of(yt), sum_of(tt)},
                 {cosine * sum_of(gx) - sine * sum_of(gy), sine * sum_of(gx) + cosine * sum_of(gy), sum_of(gt)},
                 {cosine * sum_of(kx) - sine * sum_of(ky), sine * sum_of(kx) + cosine * sum_of(ky), sum_of(kt)},
                 sum_of(kk), sum_of(gk), sum_of(misfit), sum_of(past) / (sum_of(facing) + 1e-9)};
    /* Rounding must not leave the matrix indefinite, as it could for a few ends or a round room. */
    for (int32_t i = 0; i < 9; i += 4) sums.hessian[i] *= 1 + 1e-5;
    rotate(sums.hessian, cosine, sine);
    return sums;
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

/* The direction of travel that the scan's surfaces constrain least, as along a corridor. */
static inline double weak_direction(const End *ends, int32_t count)
{
    float cosines = 0, sines = 0; /* of twice each normal's angle, so that opposite walls agree */
    for (const End *end = ends; end < ends + count; end++) {
        const float say = end->person ? 0 : end->say;
        cosines += say * (end->normal_x * end->normal_x - end->normal_y * end->normal_y);
        sines += say * 2 * end->normal_x * end->normal_y;
    }
    return atan2(sines, cosines) / 2 + TAU / 4;
}

/* Mutes the ends that would only seem to constrain the weak direction: rough walls that run that way, and people.
 * The last group is filled up with ends that have no say. Returns the number of groups. */
static inline int32_t group_ends(const End *ends, int32_t count, double weak, Group *groups)
{
    const float c = (float)cos(weak), s = (float)sin(weak);
    const End spare = {.variance = 1};
    for (int32_t first = 0; first < count; first += LANES) {
        const End *end[LANES];
        for (int32_t i = 0; i < LANES; i++) end[i] = first + i < count ? ends + first + i : &spare;
#define EACH(member) ((Lanes){end[0]->member, end[1]->member, end[2]->member, end[3]->member})
        const Lanes facing = c * EACH(normal_x) + s * EACH(normal_y);
        const Whole heard = (facing * facing >= (float)(GRAZING * GRAZING)) & (EACH(person) == 0);
        groups[first / LANES] = (Group){c * EACH(x) + s * EACH(y), c * EACH(y) - s * EACH(x),
                                        c * EACH(along_x) + s * EACH(along_y), c * EACH(along_y) - s * EACH(along_x),
                                        EACH(variance), EACH(lever), EACH(say), EACH(lag), only(heard, all_of(1))};
#undef EACH
    }
    return (count + LANES - 1) / LANES;
}

/* `capture` is how far off the prior's mean may be, in metres. Its covariance is positive definite. */
static inline void descend(Measure *measure, void *walls, const End *ends, int32_t count, double capture, Job *job)
{
    Group groups[GROUPS];
    Match *match = &job->match;
    Pose pose = job->prior.pose;
    const double twist_variance = lesser(job->prior.covariance[8], 0.01), weak = weak_direction(ends, count);
    const int32_t group_count = group_ends(ends, count, weak, groups);
    double information[9], total[9], off[3], pull[3], step[3], slack = capture * capture / 4, twist = 0;
    Lanes says = {0}, lags = {0};
    for (int32_t g = 0; g < group_count; g++) says += groups[g].say, lags += groups[g].lag;
    invert(job->prior.covariance, information);
    for (int32_t iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        if (slack < 0.2 * job->sigma * job->sigma) slack = 0;
        Sums sums = linearise(measure, walls, groups, group_count, weak, pose, twist, slack);
        fold_twist(&sums, twist, twist_variance);
        offset_between(job->prior.pose, pose, off);
        multiply(information, off, pull);
        match->mahalanobis = dot(off, pull);
        match->misfit = sum_of(says) > 0 ? lesser(sums.misfit / sum_of(says), 1) : 1;
        match->cost = 2 * sums.misfit + match->mahalanobis / 2;
        match->overshoot = sums.overshoot;

        for (int32_t i = 0; i < 9; i++) total[i] = sums.hessian[i] + information[i];
        for (int32_t i = 0; i < 3; i++) pull[i] += sums.gradient[i];
        invert(total, match->belief.covariance);
        multiply(match->belief.covariance, pull, step);
        twist += (dot(sums.twist_row, step) - sums.twist_gradient) / sums.twist_hessian;
        pose = (Pose){pose.x - step[0], pose.y - step[1], pose.theta - step[2]};

        const double travel = step[0] * step[0] + step[1] * step[1] + 9 * step[2] * step[2];
        if (slack == 0 && travel < 1e-6) break;
        if (travel < 0.1 * slack || iteration > MOST_ITERATIONS / 2) slack *= 0.25;
    }
    match->belief.pose = (Pose){pose.x, pose.y, wrap_angle(pose.theta)}, match->twist = twist;
    /* Slip within a sweep is a random walk, and an even twist leaves this much of it unexplained. */
    if (sum_of(lags) > 0) match->belief.covariance[8] += twist_variance * (1.0 / 30);
}

/* The prior, loose enough to match from: wheels and scans are never quite in sync, and robots get nudged.
 * Parked in a bare corridor, no scan would narrow it again. */
static inline Belief jittered(Belief prior, double driven)
{
    return widened(prior, driven != 0 || spread_of(&prior) < LEAST_CAPTURE ? 0.012 : 0, 0.006);
}

#endif
