/* One frame of sightings, for each particle: associate, propose, sample, and keep the map up.
 *
 * FastSLAM 1.0 is the case in which the pose is drawn first, so that the proposal has no width left.
 */
#include <string.h>

#include "estimator/landmarks/forest.h"
#include "maps/field.h"

#define NEAREST 1e-6 /* metres: a landmark under the sensor has no bearing */

/* These three mirror slam.py. */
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

typedef struct {
    double pose[3], log_weight, matched;
} Particle;

enum { UNDECIDED, MATCHED, NEW, OUTLIER };

typedef struct {
    double mean[3], covariance[3][3];
    double x, y, heading; /* the sensor's, at the mean */
} Proposal;

typedef struct {
    double error[2], by_pose[2][3]; /* by the landmark, the Jacobian is the first two columns negated */
    double inverse[2][2], determinant, squared; /* of the innovation's covariance, and the error under it */
} Innovation;

static double wrapped(double angle) { return angle - TAU * floor(angle / TAU + 0.5); }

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
    at->mean[2] = wrapped(at->mean[2]);
    memset(at->covariance, 0, sizeof at->covariance);
    place_sensor(at, frame);
}

/* The sighting's error, under Hx R Hxᵀ + Hm Σ Hmᵀ + Q. */
static Innovation innovation(const Proposal *at, const Leaf *leaf, const Sighting *seen)
{
    const double dx = leaf->x - at->x, dy = leaf->y - at->y, range = sqrt(dx * dx + dy * dy + NEAREST * NEAREST);
    const double ux = dx / range, uy = dy / range, arm_x = at->x - at->mean[0], arm_y = at->y - at->mean[1];
    Innovation fit = {.error = {seen->range - range, wrapped(seen->bearing + at->heading - atan2(dy, dx))},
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

static int is_taken(const Sighting *sightings, int32_t count, Node landmark)
{
    for (int32_t i = 0; i < count; i++)
        if (sightings[i].landmark == landmark) return 1;
    return 0;
}

/* Chooses among the free landmarks near the sighting and a new one, which is 0. With no `uniform` it takes the
 * likeliest. With one it draws by likelihood, and the weight is then that of all the choices together. */
static Node choose(const Forest *forest, const Tree *tree, const Frame *frame, const Proposal *at, const Sighting *seen,
                   const Sighting *sightings, int32_t count, const double *uniform, double *log_weight)
{
    const double x = at->x + seen->range * cos(at->heading + seen->bearing);
    const double y = at->y + seen->range * sin(at->heading + seen->bearing);
    const double lever = sqrt((x - at->mean[0]) * (x - at->mean[0]) + (y - at->mean[1]) * (y - at->mean[1]));
    const double sigma = sqrt(seen->range_variance + seen->range * seen->range * seen->bearing_variance) +
                         sqrt(fabs(at->covariance[0][0] + at->covariance[1][1])) + lever * sqrt(fabs(at->covariance[2][2]));
    Search search;
    start_search(&search, tree, box_round(x, y, forest->sigmas * sigma, forest->sigmas * sigma));
    Node chosen = 0;
    double best = -0.5 * frame->new_landmark * frame->new_landmark, luck = uniform ? *uniform : 0;
    for (Node node; (node = next_found(forest, &search));) {
        if (is_taken(sightings, count, node)) continue;
        const Innovation fit = innovation(at, leaf_at(forest, node), seen);
        if (!(fit.squared < forest->sigmas * forest->sigmas)) continue;
        const double score = log_likelihood(&fit, seen, fit.squared);
        if (uniform) { /* one number serves every draw, since what is left of it after one is uniform again */
            const double share = 1 / (1 + exp(best - score));
            if (luck < share) chosen = node, luck /= share;
            else luck = (luck - share) / (1 - share);
            best = fmax(best, score) + log1p(exp(-fabs(best - score)));
        } else if (score > best)
            chosen = node, best = score;
    }
    *log_weight = best;
    return chosen;
}

/* The surest sightings choose first, so that a stray one cannot take a landmark from its owner. */
static void rank_sightings(const Forest *forest, const Tree *tree, const Frame *frame, const Proposal *at,
                           Sighting *sightings, int32_t count)
{
    for (int32_t i = 0; i < count; i++) {
        Sighting *seen = sightings + i;
        seen->landmark = 0, seen->verdict = UNDECIDED, seen->score = INFINITY;
        if (seen->id < 0 && count > 1) choose(forest, tree, frame, at, seen, sightings, 0, NULL, &seen->score);
        int32_t place = i;
        for (; place && sightings[sightings[place - 1].turn].score < seen->score; place--)
            sightings[place].turn = sightings[place - 1].turn;
        sightings[place].turn = i;
    }
}

/* Gives each sighting its verdict, narrows the proposal by those that match, and returns the log weight. */
static double associate(const Forest *forest, const Tree *tree, const Frame *frame, Proposal *at, Sighting *sightings,
                        int32_t count, const double *uniforms)
{
    double total = 0;
    rank_sightings(forest, tree, frame, at, sightings, count);
    for (int32_t i = 0; i < count; i++) {
        Sighting *seen = sightings + sightings[i].turn;
        const double *uniform = frame->samples ? uniforms + i : NULL;
        double log_weight = -0.5 * frame->new_landmark * frame->new_landmark;
        const Node node = seen->id >= 0 ? landmark_by_id(forest, tree, (uint64_t)seen->id)
                                        : choose(forest, tree, frame, at, seen, sightings, count, uniform, &log_weight);
        seen->verdict = node ? MATCHED : NEW;
        if (node && (seen->id >= 0 || frame->proposes)) {
            const Innovation fit = innovation(at, leaf_at(forest, node), seen);
            if (seen->id >= 0) {
                const double gate = frame->gate * frame->gate;
                if (!(fit.squared < gate) || is_taken(sightings, count, node)) seen->verdict = OUTLIER;
                log_weight = log_likelihood(&fit, seen, seen->verdict == OUTLIER ? gate : fit.squared);
            }
            if (seen->verdict == MATCHED && frame->proposes) correct(at->mean, at->covariance, &fit, 1), place_sensor(at, frame);
        }
        if (seen->verdict == MATCHED) seen->landmark = node;
        total += log_weight;
    }
    return total;
}

static int is_hidden(const Frame *frame, double range, double ahead, double left)
{
    if (!frame->sectors) return 0;
    const double turn = atan2(left, ahead) / TAU + 0.5;
    return !(turn >= 0 && range < frame->clear[(int32_t)(turn * frame->sectors) % frame->sectors]);
}

/* Lists the landmarks in view that no sighting took, and returns how many there are. */
static int32_t find_missed(const Forest *forest, const Tree *tree, const Frame *frame, const Proposal *at,
                           const Sighting *sightings, int32_t count, Node *missed)
{
    if (!frame->missed) return 0;
    const double c = cos(at->heading), s = sin(at->heading), edge = frame->half_view < TAU / 2 ? cos(frame->half_view) : -2;
    int32_t found = 0;
    Search search;
    start_search(&search, tree, box_round(at->x, at->y, frame->reach, frame->reach));
    for (Node node; (node = next_found(forest, &search));) {
        const double dx = leaf_at(forest, node)->x - at->x, dy = leaf_at(forest, node)->y - at->y;
        const double range = sqrt(dx * dx + dy * dy);
        if (range <= frame->reach && c * dx + s * dy >= edge * range && !is_taken(sightings, count, node)
            && !is_hidden(frame, range, c * dx + s * dy, c * dy - s * dx))
            missed[found++] = node;
    }
    return found;
}

static Leaf first_seen(const Frame *frame, const Proposal *at, const Sighting *seen)
{
    const double c = cos(at->heading + seen->bearing), s = sin(at->heading + seen->bearing);
    const double along = seen->range_variance, across = seen->range * seen->range * seen->bearing_variance;
    return (Leaf){.key = {0, seen->id < 0 ? NO_ID : (uint64_t)seen->id}, .odds = (float)frame->seen,
                  .x = at->x + seen->range * c, .y = at->y + seen->range * s,
                  .xx = c * c * along + s * s * across, .xy = c * s * (along - across), .yy = s * s * along + c * c * across};
}

static Leaf seen_again(Leaf leaf, const Frame *frame, const Proposal *at, const Sighting *seen)
{
    const Innovation fit = innovation(at, &leaf, seen);
    double mean[3] = {leaf.x, leaf.y, 0}, covariance[3][3] = {{leaf.xx, leaf.xy, 0}, {leaf.xy, leaf.yy, 0}, {0}};
    correct(mean, covariance, &fit, -1);
    leaf.x = mean[0], leaf.y = mean[1], leaf.xx = covariance[0][0], leaf.xy = covariance[0][1], leaf.yy = covariance[1][1];
    leaf.odds = (float)fmin(leaf.odds + frame->seen, frame->surest);
    return leaf;
}

/* Updates particles from `first` on, and returns the first that the forest has no room for, which is untouched.
 * Each has three `normals`, and if association is sampled, `count` `uniforms`. */
int32_t observe_landmarks(Forest *forest, Tree *trees, Particle *particles, int32_t first, int32_t last, const Frame *frame,
                          Sighting *sightings, int32_t count, const double *normals, const double *uniforms)
{
    Node *missed = forest->scratch;
    for (int32_t p = first; p < last; p++) {
        Tree *tree = trees + p;
        Proposal at = predicted(particles[p].pose, frame);
        if (!frame->proposes) draw_pose(&at, frame, normals + 3 * p);
        const double log_weight = associate(forest, tree, frame, &at, sightings, count, uniforms + (frame->samples ? (size_t)p * count : 0));
        if (frame->proposes && count) draw_pose(&at, frame, normals + 3 * p);
        const int32_t misses = find_missed(forest, tree, frame, &at, sightings, count, missed);
        if (!has_room(forest, (double)count + misses)) return p;

        int32_t matches = 0;
        for (int32_t i = 0; i < misses; i++) {
            Leaf leaf = *leaf_at(forest, missed[i]);
            leaf.odds -= (float)frame->missed;
            (leaf.odds < 0 ? drop_landmark : change_landmark)(forest, tree, leaf);
        }
        for (const Sighting *seen = sightings; seen < sightings + count; seen++)
            if (seen->verdict == MATCHED)
                change_landmark(forest, tree, seen_again(*leaf_at(forest, seen->landmark), frame, &at, seen)), matches++;
            else if (seen->verdict == NEW && tree->count < frame->most_landmarks)
                add_landmark(forest, tree, first_seen(frame, &at, seen));
        /* With nothing in sight, 2.0 leaves its step undrawn for the next sighting to correct. */
        if (count || !frame->proposes) memcpy(particles[p].pose, at.mean, sizeof at.mean);
        particles[p].log_weight += log_weight, particles[p].matched = count ? (double)matches / count : 0;
    }
    return last;
}
