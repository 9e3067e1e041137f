/* Poses, and Gaussian beliefs about them. Mirrors geometry.py and ekf.py. */
#ifndef PILOC_EKF_H
#define PILOC_EKF_H

#include "maps/field.h"

typedef struct {
    double x, y, theta;
} Pose;

typedef struct {
    Pose pose;
    double covariance[9];
} Belief;

/* Where `step`, taken from `from`, ends. */
static inline Pose composed(Pose from, Pose step)
{
    const double c = cos(from.theta), s = sin(from.theta);
    return (Pose){from.x + c * step.x - s * step.y, from.y + s * step.x + c * step.y, wrap_angle(from.theta + step.theta)};
}

static inline Pose step_between(Pose from, Pose to)
{
    const double c = cos(from.theta), s = sin(from.theta), x = to.x - from.x, y = to.y - from.y;
    return (Pose){c * x + s * y, c * y - s * x, wrap_angle(to.theta - from.theta)};
}

static inline void offset_between(Pose from, Pose to, double *offset)
{
    offset[0] = to.x - from.x, offset[1] = to.y - from.y, offset[2] = wrap_angle(to.theta - from.theta);
}

static inline double dot(const double *a, const double *b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

static inline void multiply(const double *m, const double *v, double *out)
{
    for (int32_t i = 0; i < 3; i++) out[i] = dot(m + 3 * i, v);
}

/* Of a symmetric matrix. A singular one gives zeros. */
static inline void invert(const double *m, double *out)
{
    const double a = m[4] * m[8] - m[5] * m[5], b = m[2] * m[5] - m[1] * m[8], c = m[1] * m[5] - m[2] * m[4];
    const double determinant = m[0] * a + m[1] * b + m[2] * c, scale = determinant != 0 ? 1 / determinant : 0;
    out[0] = a * scale;
    out[1] = out[3] = b * scale;
    out[2] = out[6] = c * scale;
    out[4] = (m[0] * m[8] - m[2] * m[2]) * scale;
    out[5] = out[7] = (m[1] * m[2] - m[0] * m[5]) * scale;
    out[8] = (m[0] * m[4] - m[1] * m[1]) * scale;
}

/* A symmetric M becomes A M Aᵀ. */
static inline void transform(const double *a, double *m)
{
    double half[9];
    for (int32_t i = 0; i < 3; i++) multiply(m, a + 3 * i, half + 3 * i);
    for (int32_t i = 0; i < 3; i++)
        for (int32_t j = i; j < 3; j++) m[3 * i + j] = m[3 * j + i] = dot(half + 3 * i, a + 3 * j);
}

/* By the angle that has this cosine and sine. */
static inline void rotate(double *covariance, double c, double s)
{
    transform((const double[]){c, -s, 0, s, c, 0, 0, 0, 1}, covariance);
}

/* The prediction Σ' = F Σ Fᵀ + R Q Rᵀ. The step and its covariance Q are in the base frame. */
static inline Belief moved(Belief belief, Belief step)
{
    const Pose from = belief.pose, to = composed(from, step.pose);
    transform((const double[]){1, 0, from.y - to.y, 0, 1, to.x - from.x, 0, 0, 1}, belief.covariance);
    rotate(step.covariance, cos(from.theta), sin(from.theta));
    for (int32_t i = 0; i < 9; i++) belief.covariance[i] += step.covariance[i];
    belief.pose = to;
    return belief;
}

static inline Belief widened(Belief belief, double metres, double radians)
{
    belief.covariance[0] += metres * metres, belief.covariance[4] += metres * metres;
    belief.covariance[8] += radians * radians;
    return belief;
}

/* The position's standard deviation along its least certain direction. */
static inline double spread_of(const Belief *belief)
{
    const double *m = belief->covariance, half = (m[0] - m[4]) / 2;
    return sqrt(greater((m[0] + m[4]) / 2 + sqrt(half * half + m[1] * m[1]), 0));
}

/* Adds that share of the outer product of `offset`. */
static inline void stretch(double *covariance, const double *offset, double share)
{
    for (int32_t i = 0; i < 9; i++) covariance[i] += share * (offset[i / 3] * offset[i % 3]);
}

#endif
