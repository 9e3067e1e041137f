/* A ring of recent odometry, for interpolation and a little extrapolation. */
#include "estimator/ekf.h"

#define KEPT 1024
#define FARTHEST 1e7 /* metres or radians */
/* A step is a glitch, such as a counter's wrap, past this allowance and this rate, in metres or radians. */
#define ALLOWANCE 1.0
#define FASTEST 10.0
#define MIN_RESTART 0.15  /* metres or radians; scan matching takes out a smaller jump */
#define FAST 1.0          /* metres or radians in a second */
#define LONGEST_GUESS 0.3 /* seconds that late odometry is extrapolated for */
#define SPEED_WINDOW 0.04 /* seconds; readings closer than this give a noisy speed */

typedef struct {
    double t;
    Pose pose; /* with the heading unwrapped */
} Stamped;

/* Mirrors OdometryHistory in odometry_history.py. */
typedef struct {
    Pose answer; /* of the last query */
    double oldest_time;
    Stamped newest;
    Pose reported; /* the reading that the next step is measured from */
    int32_t count, last, has_reported;
    Stamped ring[KEPT];
} History;

static inline const Stamped *back(const History *history, int32_t age) { return history->ring + (history->last - age + KEPT) % KEPT; }

static inline double size_of(Pose step) { return sqrt(step.x * step.x + step.y * step.y + step.theta * step.theta); }
static inline double apart(Pose a, Pose b) { return size_of((Pose){a.x - b.x, a.y - b.y, a.theta - b.theta}); }

static inline Pose unwrapped_end(Pose from, Pose step)
{
    const Pose end = composed(from, step);
    return (Pose){end.x, end.y, from.theta + step.theta};
}

static Pose extrapolated(const History *history, double t)
{
    const Stamped last = history->newest;
    int32_t age = 1;
    while (age < history->count && last.t - back(history, age)->t < SPEED_WINDOW) age++;
    if (!(t > last.t) || age >= history->count) return last.pose;
    const double share = lesser(t - last.t, LONGEST_GUESS) / (last.t - back(history, age)->t);
    const Pose step = step_between(back(history, age)->pose, last.pose);
    /* The chord of the same arc, extended: it leaves at half of the new turn, not half of the old. */
    const double swing = step.theta * (share - 1) / 2, c = share * cos(swing), s = share * sin(swing);
    return unwrapped_end(last.pose, (Pose){c * step.x - s * step.y, s * step.x + c * step.y, share * step.theta});
}

static Pose interpolated(const History *history, double t)
{
    int32_t age = 0;
    while (age < history->count && !(back(history, age)->t <= t)) age++;
    if (!age) return extrapolated(history, t);
    const Stamped after = *back(history, age - 1);
    if (age == history->count) return after.pose;
    const Pose a = back(history, age)->pose, b = after.pose;
    const double start = back(history, age)->t, share = (t - start) / (after.t - start);
    return (Pose){a.x + share * (b.x - a.x), a.y + share * (b.y - a.y), a.theta + share * (b.theta - a.theta)};
}

static Pose guessed_step(const History *history, double t) { return step_between(history->newest.pose, extrapolated(history, t)); }

/* Whether the reading is far better explained as a step from zero than as one from the last. */
static int restarted(const History *history, double t, Pose step, Pose reported)
{
    if (size_of(step) < MIN_RESTART) return 0;
    const Pose guess = guessed_step(history, t);
    const double unguessed = greater(t - history->newest.t - LONGEST_GUESS, 0);
    return apart(step, guess) > MIN_RESTART + FAST * unguessed + 3 * lesser(apart(reported, guess), size_of(reported));
}

void record_step(History *history, double t, double x, double y, double theta)
{
    history->newest = (Stamped){t, unwrapped_end(history->newest.pose, (Pose){x, y, theta})};
    /* Order of arrival is trusted over stamps, which step back in real logs. */
    for (; history->count && back(history, 0)->t >= t; history->count--) history->last = (history->last + KEPT - 1) % KEPT;
    history->last = (history->last + 1) % KEPT, history->count += history->count < KEPT;
    history->ring[history->last] = history->newest;
    history->oldest_time = back(history, history->count - 1)->t, history->has_reported = 0;
}

/* Returns whether the reading was accepted. A glitch is bridged at constant velocity. */
int32_t record_odometry(History *history, double t, double x, double y, double theta)
{
    if (!(isfinite(t) && fabs(x) + fabs(y) + fabs(theta) < FARTHEST)) return 0;
    const Pose reported = {x, y, theta};
    Pose step = step_between(history->reported, reported);
    const double limit = ALLOWANCE + FASTEST * greater(t - history->newest.t, 0);
    const int usable = history->has_reported && step.x * step.x + step.y * step.y < limit * limit &&
                       fabs(step.theta) < limit && !restarted(history, t, step, reported);
    const int accepted = usable || !history->has_reported;
    if (!usable) step = guessed_step(history, t);
    record_step(history, t, step.x, step.y, step.theta);
    history->reported = reported, history->has_reported = 1;
    return accepted;
}

void odometry_at(History *history, double t) { history->answer = interpolated(history, t); }

void odometry_between(History *history, double start, double end)
{
    history->answer = step_between(interpolated(history, start), interpolated(history, end));
}

/* The pose at each `t + offset`, as seen from that at `t`. */
void odometry_along(const History *history, double t, const double *offsets, int32_t count, Pose *out)
{
    const Pose end = interpolated(history, t);
    for (int32_t i = 0; i < count; i++) out[i] = step_between(end, interpolated(history, t + offsets[i]));
}

/* NaN outside the readings. */
void odometry_headings(const History *history, const double *times, int32_t count, double *out)
{
    for (int32_t i = 0; i < count; i++)
        out[i] = times[i] >= history->oldest_time && times[i] <= history->newest.t ? interpolated(history, times[i]).theta : NAN;
}
