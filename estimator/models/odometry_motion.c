/* The odometry motion model: a step is a turn, a straight line and a turn, each with its own noise. */
#include "estimator/ekf.h"

#define ON_THE_SPOT 0.01 /* metres; the direction of a shorter step is noise */
#define MIN_SIGMA 1e-4

/* Mirrors _Noise in odometry_motion.py. */
typedef struct {
    double drift_per_metre, drift_per_turn, turn_per_metre, turn_per_turn, alphas[4], scale;
    int32_t as_alphas;
} Noise;

typedef struct {
    double first_turn, distance, second_turn; /* the distance is negative in reverse, and not two half turns */
} Legs;

static inline double square(double value) { return value * value; }

static Legs legs_of(Pose step)
{
    const double sign = step.x < 0 ? -1 : 1, distance = sqrt(square(step.x) + square(step.y));
    const double first = distance > 1e-9 ? atan2(sign * step.y, sign * step.x) : 0;
    return (Legs){first, sign * distance, wrap_angle(step.theta - first)};
}

static Legs variances_of(const Noise *noise, Pose step)
{
    const double distance = sqrt(square(step.x) + square(step.y)), turn = fabs(step.theta), *alpha = noise->alphas;
    /* Variance grows linearly with travel, so the rate of readings does not matter. */
    const double each_turn = (square(noise->turn_per_turn) * turn + square(noise->turn_per_metre) * distance) / 2;
    Legs found = {each_turn, square(noise->drift_per_metre) * distance + square(noise->drift_per_turn) * turn, each_turn};
    if (noise->as_alphas) {
        const Legs legs = distance > ON_THE_SPOT ? legs_of(step) : (Legs){0, 0, turn};
        const double first = square(legs.first_turn), line = square(distance), second = square(legs.second_turn);
        found = (Legs){alpha[0] * first + alpha[1] * line, alpha[2] * line + alpha[3] * (first + second),
                       alpha[0] * second + alpha[1] * line};
    }
    const double scale = square(noise->scale), least = square(MIN_SIGMA);
    return (Legs){scale * found.first_turn + least, scale * found.distance + least, scale * found.second_turn + least};
}

/* `out` receives the legs, and then their standard deviations. */
void split_step(const Noise *noise, double x, double y, double theta, Legs *out)
{
    const Legs variances = variances_of(noise, (Pose){x, y, theta});
    out[0] = legs_of((Pose){x, y, theta});
    out[1] = (Legs){sqrt(variances.first_turn), sqrt(variances.distance), sqrt(variances.second_turn)};
}

/* Moves each pose by its own sample of the legs. `normal` has three standard normal numbers for each. */
void sample_steps(const Noise *noise, double x, double y, double theta, const double *normal, int32_t count, Pose *poses)
{
    Legs legs[2];
    split_step(noise, x, y, theta, legs);
    for (Pose *pose = poses; pose < poses + count; pose++, normal += 3) {
        const double heading = pose->theta + legs[0].first_turn + legs[1].first_turn * normal[0];
        const double distance = legs[0].distance + legs[1].distance * normal[1];
        *pose = (Pose){pose->x + distance * cos(heading), pose->y + distance * sin(heading),
                       wrap_angle(heading + legs[0].second_turn + legs[1].second_turn * normal[2])};
    }
}

/* The step with its covariance, to first order. */
void linearise_step(const Noise *noise, double x, double y, double theta, Belief *out)
{
    const Legs variances = variances_of(noise, (Pose){x, y, theta});
    const double distance = sqrt(x * x + y * y), along = variances.distance;
    const double c = distance > 1e-9 ? x / distance : 1, s = distance > 1e-9 ? y / distance : 0;
    /* A base that turns on the spot may slide any way, so the line's noise is given to both axes. */
    const double slide = distance < ON_THE_SPOT ? along : square(noise->scale * noise->drift_per_turn) * fabs(theta);
    *out = (Belief){{x, y, theta}, {[8] = variances.second_turn}};
    stretch(out->covariance, (const double[]){c, s, 0}, along);
    stretch(out->covariance, (const double[]){-s, c, 0}, slide);
    stretch(out->covariance, (const double[]){-y, x, 1}, variances.first_turn);
}
