/* Calls every kernel on fixed inputs, for test_arm.py. Each line printed is a kernel's name and its answers. */
#include <stdio.h>
#include <stdlib.h>

/* These keep their structures to themselves. */
#include "estimator/models/beam_model.c"
#include "estimator/landmarks/clusters.c"
#include "estimator/landmarks/forest.c"
#include "estimator/landmarks/slam.c"
#include "estimator/frontend/odometry_history.c"
#include "estimator/mcl/changes.c"
#include "estimator/models/odometry_motion.c"
#include "estimator/slam/tiles.c"
/* These only lack a header. */
#include "estimator/beams.c"
#include "estimator/ekf.c"
#include "estimator/frontend/continuity.c"
#include "estimator/frontend/local_map.c"
#include "estimator/frontend/scan_odometry.c"
#include "estimator/frontend/scan_points.c"
#include "estimator/frontend/self_filter.c"
#include "estimator/mcl/clusters.c"
#include "estimator/mcl/refinement.c"
#include "estimator/mcl/resampling.c"
#include "maps/images.c"

void euclidean_distances(const int8_t *, int32_t, int32_t, int32_t, int32_t, double *, uint16_t *);
void chessboard_distances(const int8_t *, int32_t, int32_t, uint8_t *);
void distances_at(const Field *, const double *, int32_t, double *);
void cast_rays(const Field *, double, double, const double *, int32_t, double, double *);
void weigh_by_field(const Field *, const float *, int32_t, double, const Beams *, int32_t, const double *, int32_t,
                    double *);
void judge_beams(const Field *, const Beams *, int32_t, double, double, double, double, double, uint8_t *, double *);
void sign_places(const Field *, const double *, int32_t, double, uint8_t *);
void screen_places(const uint8_t *, int32_t, const Beams *, uint8_t *);
void search_places(const uint8_t *, int32_t, const Beams *, int32_t *);
int32_t choose_distinct(const double *, const int32_t *, int32_t, int32_t, int32_t *);
void correlate(const int8_t *, int32_t, int32_t, const int32_t *, int32_t, int32_t, int16_t *);

enum { WIDE = 131, HIGH = 97, READINGS = 401, POSES = 203, ABSURD = 4, SPOTS = 37, LEVELS = 102, CACHED = 64 };

#define SHOW(kernel, values, count)                                        \
    do {                                                                   \
        printf(#kernel);                                                   \
        for (int n = 0; n < (count); n++) printf(" %.12g", (double)(values)[n]); \
        printf("\n");                                                      \
    } while (0)

#define SHOW_BELIEF(kernel, belief)            \
    do {                                       \
        double numbers[12];                    \
        memcpy(numbers, &(belief), sizeof numbers); \
        SHOW(kernel, numbers, 12);             \
    } while (0)
#define SHOW_ONE(kernel, value) printf(#kernel " %.12g\n", (double)(value))

static const double robot[3] = {1.31, 2.17, 0.4}, farthest = 5;
static double poses[3 * POSES], points[2 * POSES], answers[READINGS];

/* From -1 to 1, the same everywhere. Never call it twice in one expression, whose order is the compiler's. */
static double noise(void)
{
    static uint32_t state = 1;
    state = state * 1664525u + 1013904223u;
    return state / 2147483648.0 - 1;
}

static Field make_room(void)
{
    static int8_t cells[HIGH * WIDE];
    static uint16_t distance[HIGH * WIDE];
    static uint8_t clearance[HIGH * WIDE];
    double scratch[3 * WIDE];
    for (int y = 0; y < HIGH; y++)
        for (int x = 0; x < WIDE; x++) {
            const int inside = x >= 5 && x < WIDE - 5 && y >= 5 && y < HIGH - 5;
            const int wall = x == 5 || x == WIDE - 6 || y == 5 || y == HIGH - 6 || (x == 90 && y > 60);
            cells[y * WIDE + x] = !inside ? -1 : wall || noise() > 0.996 ? CELL_OCCUPIED : CELL_FREE;
        }
    euclidean_distances(cells, WIDE, HIGH, 20, 51, scratch, distance);
    SHOW(euclidean_distances, distance, HIGH * WIDE);
    chessboard_distances(cells, WIDE, HIGH, clearance);
    SHOW(chessboard_distances, clearance, HIGH * WIDE);
    enum { ACROSS = WIDE / FIELD_TILE + 1, TILES = ACROSS * (HIGH / FIELD_TILE + 1), EDGE = FIELD_TILE + 1 };
    static uint16_t tiled[TILES * EDGE * EDGE];
    static int32_t tiles[TILES];
    for (int i = 0; i < TILES * EDGE * EDGE; i++) {
        const int t = i / (EDGE * EDGE), x = t % ACROSS * FIELD_TILE + i % EDGE, y = t / ACROSS * FIELD_TILE + i / EDGE % EDGE;
        tiles[t] = t * EDGE * EDGE;
        tiled[i] = x < WIDE && y < HIGH ? (uint16_t)(distance[y * WIDE + x] << ROOM_BITS | clearance[y * WIDE + x]) : 0;
    }
    return (Field){cells, tiled, tiles, WIDE, HIGH, ACROSS, 0, 0, WIDE, HIGH, 0.05, 1, 1.0 / 51, -0.5, -0.7, 0.3, cos(0.3), sin(0.3)};
}

/* The last few are absurd, since processors disagree about turning those into integers. */
static void scatter(void)
{
    const double absurd[ABSURD] = {NAN, INFINITY, -1e300, 3e9};
    for (int i = 0; i < 3 * POSES; i++) poses[i] = robot[i % 3] + noise() * (i % 2 ? 0.2 : 1.5);
    for (int i = 0; i < ABSURD; i++) poses[3 * (POSES - 1 - i) + i % 3] = absurd[i];
    for (int i = 0; i < 2 * POSES; i++) points[i] = poses[i / 2 * 3 + i % 2];
}

static Beams *take_scan(const Field *field)
{
    double angles[READINGS], ranges[READINGS], lags[READINGS];
    for (int i = 0; i < READINGS; i++) angles[i] = (i + 0.3 * noise()) * TAU / READINGS, lags[i] = i / (double)READINGS;
    cast_rays(field, robot[0], robot[1], angles, READINGS, farthest, ranges);
    SHOW(cast_rays, ranges, READINGS);
    for (int i = 0; i < READINGS; i++) ranges[i] += 0.025 + 0.01 * noise();
    for (int i = 0; i < 12; i++) ranges[i] = 0.8, ranges[50 + i] = NAN, ranges[90 + i] = INFINITY, ranges[200 + i] += 1;

    Beams *beams = calloc(1, sizeof(Beams) + READINGS * sizeof(Beam));
    beams->x = 0.03, beams->y = -0.02, beams->max_range = farthest;
    gather_beams(angles, ranges, lags, READINGS, 1, -robot[2], 0.1, beams);
    for (const Beam *beam = beams->beam; beam < beams->beam + (int)beams->count; beam++) {
        const double row[] = {beam->angle, beam->range, beam->along_x, beam->along_y, beam->breadth, beam->lag,
                              beam->normal_x, beam->normal_y};
        SHOW(gather_beams, row, 8);
    }
    const double knots[] = {0, 0, 0, -0.02, 0.001, -0.05, -0.05, 0.004, -0.11};
    for (int i = 0; i < READINGS; i++) lags[i] *= -0.2;
    deskew(beams, knots, 3, 0.2, 1, 0.1, 0.1, angles, ranges, lags, READINGS);
    SHOW(deskew, angles, READINGS);
    SHOW(deskew, ranges + 62, READINGS - 62); /* after the invalid ones */
    int32_t rotations[POSES], chosen[POSES];
    for (int i = 0; i < POSES; i++) rotations[i] = i * 37 % 128;
    const int32_t distinct = choose_distinct(points, rotations, POSES - ABSURD, 30, chosen);
    SHOW(choose_distinct, chosen, distinct);
    return beams;
}

static void weigh(const Field *field, const Beams *beams)
{
    static float table[LEVELS * LEVELS];
    static double unit[2 * DIRECTIONS];
    static uint16_t rows[CACHED * 2 * DIRECTIONS];
    static int32_t owners[2 * CACHED];
    for (int i = 0; i < LEVELS * LEVELS; i++) table[i] = i % LEVELS ? (float)(noise() - 2) : NAN;
    for (int d = 0; d < DIRECTIONS; d++) unit[2 * d] = cos(d * TAU / DIRECTIONS), unit[2 * d + 1] = sin(d * TAU / DIRECTIONS);
    /* A pitch that is not the cell's keeps ranges off the bins' edges, where the last digit would decide. */
    RowCache cache = {.table = table, .unit = unit, .rows = rows, .owners = owners, .row_count = CACHED,
                      .bins = LEVELS, .pitch = 0.0513, .bin_size = farthest / (LEVELS - 2)};
    weigh_by_beams(field, &cache, beams, 61, poses, POSES, answers);
    SHOW(weigh_by_beams, answers, POSES);
    weigh_by_field(field, table + 1, LEVELS - 1, 0.01, beams, 61, poses, POSES, answers);
    SHOW(weigh_by_field, answers, POSES);
}

static void summarise(void)
{
    static Bin bins[256];
    double weights[POSES];
    int32_t homes[POSES];
    for (int p = 0; p < POSES; p++) weights[p] = (1 + noise()) / POSES;
    answers[13] = heaviest_cluster(poses, weights, POSES - ABSURD, 0.25, 0.5 / POSES, bins, 256, homes, answers);
    SHOW(heaviest_cluster, answers, 14);
}

static Job job_near_robot(void)
{
    Job job = {.sigma = 0.04, .sigma_per_metre = 0.002, .worth = 100, .prior.covariance = {0.01, 0, 0, 0, 0.01, 0, 0, 0, 0.004}};
    double start[3];
    for (int i = 0; i < 3; i++) start[i] = robot[i] + 0.05 * noise();
    job.prior.pose = (Pose){start[0], start[1], start[2]};
    return job;
}

static void refine_and_judge(const Field *field, const Beams *beams)
{
    Job job = job_near_robot();
    match_scan(field, beams, (int32_t)beams->count, 0.2, &job);
    SHOW_BELIEF(match_scan, job.match.belief);

    const Pose found = job.match.belief.pose;
    uint8_t verdicts[120];
    judge_beams(field, beams, 120, found.x, found.y, found.theta, 0.12, 0.015, verdicts, answers);
    SHOW(judge_beams, verdicts, 120);
    SHOW(judge_beams, answers, 10);

    const Belief cloud = job_near_robot().prior, refined = job.match.belief;
    refine_pose(field, beams, 120, &cloud, 0.005, 0.002, &refined, 0.1, &job);
    SHOW_BELIEF(refine_pose, job.match.belief);
    follow_cloud(&cloud, &refined, &job.prior);
    SHOW_BELIEF(follow_cloud, job.prior);

    static Entry entries[30];
    uint8_t kinds[READINGS];
    for (int i = 0; i < READINGS; i++) kinds[i] = (uint8_t)(i % 3);
    for (int t = 0; t < 8; t++) {
        SHOW_ONE(enter_changes, enter_changes(entries, 30, field, beams, kinds, robot[0], robot[1], robot[2], 2 + 0.3 * t, t));
        vote_on_changes(entries, 30, beams, robot[0] + 0.04 * t, robot[1], robot[2], 4, t);
        for (int i = 0; i < 30; i++) SHOW_ONE(vote_on_changes, entries[i].votes + 10 * entries[i].last);
    }
}

static void compare_scans(const Beams *beams)
{
    static double attached[DIRECTIONS];
    uint8_t marks[READINGS];
    Beams *part = calloc(1, sizeof(Beams) + READINGS * sizeof(Beam));
    for (int i = 1; i < 9; i++) {
        SHOW_ONE(count_contradicted, count_contradicted(beams, beams, 0.05 * i, -0.07, 0.05, 0.12, 0.03));
        SHOW_ONE(learn_attached, learn_attached(beams, beams, 0.2, 0.05 * i, 0, 0, attached));
        SHOW_ONE(mark_unattached, mark_unattached(attached, beams, marks));
        select_beams(beams, 30 * i, marks, part);
        SHOW_ONE(select_beams, part->count + part->widest_gap);
    }
    free(part);
}

static void move_about(void)
{
    static History history = {.oldest_time = INFINITY, .newest.t = -INFINITY};
    for (int i = 0; i < 40; i++) {
        const double t = 0.03 * i, x = i == 20 ? NAN : i < 30 ? 0.02 * i : 0.02 * (i - 30);
        SHOW_ONE(record_odometry, record_odometry(&history, t, x, 0.001 * i, 0.01 * i) + history.newest.pose.x);
        odometry_at(&history, 1.1 * t - 0.05);
        SHOW_ONE(odometry_at, history.answer.x);
        odometry_between(&history, t / 2, t);
        SHOW_ONE(odometry_between, history.answer.y);
        if (i % 5 == 4) record_step(&history, t + 0.01, 0.01, 0, 0.02);
        SHOW_ONE(record_step, history.newest.pose.theta);
    }
    const double times[] = {0.1, 0.2, 0.35, 0.4, 0.6, 0.8, 1.0};
    Pose cloud[POSES];
    odometry_headings(&history, times, 7, answers);
    SHOW(odometry_headings, answers, 7);
    odometry_along(&history, 0.3, times, 7, cloud);
    for (int i = 0; i < 7; i++) SHOW_ONE(odometry_along, cloud[i].x);

    const Noise wheels = {0.13, 0.05, 0.08, 0.1, {0.2, 0.1, 0.2, 0.1}, 0.7, 0};
    Legs legs[2];
    Belief step, before = job_near_robot().prior, after;
    double normal[3 * POSES], weights[POSES];
    for (int i = 0; i < 8; i++) {
        split_step(&wheels, 0.1 * i, 0.02, -0.3, legs);
        SHOW_ONE(split_step, legs[0].first_turn + legs[1].distance);
    }
    linearise_step(&wheels, 0.2, 0.02, -0.3, &step);
    SHOW_BELIEF(linearise_step, step);
    move_belief(&before, &step, &after);
    SHOW_BELIEF(move_belief, after);
    lasting_error(&before, &step, &before, 2, &after);
    SHOW_BELIEF(lasting_error, after);
    view_belief(&step, 1, 2, 3, &after);
    SHOW_BELIEF(view_belief, after);
    cover_cloud(&step, &before, 0.3, &after);
    SHOW_BELIEF(cover_cloud, after);

    for (int i = 0; i < 3 * POSES; i++) normal[i] = 2 * noise();
    for (int p = 0; p < POSES; p++) cloud[p] = before.pose, weights[p] = 1;
    sample_steps(&wheels, 0.5, 0.02, -0.3, normal, POSES, cloud);
    for (int p = 0; p < POSES; p++) SHOW_ONE(sample_steps, cloud[p].x);
    scatter_poses(&step, normal, POSES, cloud);
    for (int p = 0; p < POSES; p++) SHOW_ONE(scatter_poses, cloud[p].y);
    for (int i = 1; i < 9; i++) SHOW_ONE(count_bins, count_bins(cloud, POSES, 0.02 * i, 0.02 * i));
    reweigh(normal, 3, POSES, weights);
    SHOW(reweigh, weights, POSES);
    describe_cloud(cloud, weights, POSES, &after);
    SHOW_BELIEF(describe_cloud, after);
    ptrdiff_t drawn[50];
    draw_evenly(weights, POSES, 0.3, 50, drawn);
    SHOW(draw_evenly, drawn, 50);
}

static void look_up(const Field *field, const Beams *beams)
{
    static uint8_t signatures[SPOTS * 128];
    int32_t keys[SPOTS * 4];
    sign_places(field, points + 2 * (POSES - SPOTS), SPOTS, farthest, signatures);
    SHOW(sign_places, signatures, SPOTS * 128);
    search_places(signatures, SPOTS, beams, keys);
    SHOW(search_places, keys, SPOTS * 4);
    uint8_t costs[SPOTS];
    screen_places(signatures, SPOTS, beams, costs);
    SHOW(screen_places, costs, SPOTS);

    int8_t by_sum[3 * 255 + 1], cells[SPOTS];
    for (int i = 0; i <= 3 * 255; i++) by_sum[i] = (int8_t)(i % 101);
    classify_pixels(signatures, SPOTS, by_sum, 0, cells);
    SHOW(classify_pixels, cells, SPOTS);
}

static void map_surfaces(const Spot *spots, const Detail *details, int32_t count)
{
    static LocalMap map;
    for (int i = 0; i < 8; i++) {
        clear_surfaces(&map);
        add_surfaces(&map, spots, count - 20 * (7 - i), robot[0], robot[1], robot[2]);
        SHOW_ONE(clear_surfaces, map.count);
    }
    for (const Patch *patch = map.patches + 1; patch <= map.patches + map.count; patch++) {
        const double row[] = {patch->x, patch->y, patch->normal_x, patch->normal_y, patch->count};
        SHOW(add_surfaces, row, 5);
    }
    Job job = job_near_robot();
    const Belief before = job.prior, guess = {{0.01, 0, 0}, {0}};
    match_surfaces(&map, spots, count, details, 0.2, &job);
    SHOW_BELIEF(match_surfaces, job.match.belief);
    match_step(&map, spots, count, details, &before, &guess, &job);
    SHOW_BELIEF(match_step, job.match.belief);
}

static void map_tiles(const Beams *beams, const Spot *spots, int32_t count)
{
    enum { ACROSS = 10, POOL = 40 };
    static Cell pool[POOL * TILE * TILE];
    static int32_t owners[POOL], stamps[POOL], spare[POOL], table[ACROSS * ACROSS];
    for (int i = 0; i < POOL - 1; i++) spare[i] = i + 1;
    Tiles tiles = {.pool = pool, .owners = owners, .stamps = stamps, .spare = spare, .tables = table,
                   .columns = ACROSS, .rows = ACROSS, .spares = POOL - 1, .x = -6.4, .y = -4.8, .per_cell = 20};
    for (int i = 0; i <= ABSURD; i++) {
        const double *pose = i ? poses + 3 * (POSES - i) : robot;
        claim_tiles(&tiles, 0, spots, count, beams->x, beams->y, pose[0], pose[1], pose[2]);
        draw_scan(&tiles, 0, spots, count, beams->x, beams->y, pose[0], pose[1], pose[2]);
    }
    SHOW(claim_tiles, table, ACROSS * ACROSS);
    SHOW(draw_scan, (const int8_t *)pool, (int)sizeof pool);
    Job job = job_near_robot();
    match_grid(&tiles, 0, spots, count, 90, 0.1, &job);
    SHOW_BELIEF(match_grid, job.match.belief);
    static float errors[READINGS];
    for (int i = ABSURD; i >= 0; i--) {
        const double *pose = i ? poses + 3 * (POSES - i) : robot;
        check_scan(&tiles, 0, spots, count, beams->x, beams->y, pose[0], pose[1], pose[2], 0.2, errors);
    }
    for (int i = 0; i < count; i++) SHOW_ONE(check_scan, errors[i] < 1 ? errors[i] : 1);
}

static void make_maps(const Field *field, const Beams *beams)
{
    static Spot spots[READINGS];
    static Detail details[READINGS];
    const int32_t count = (int32_t)beams->returns;
    gather_spots(beams, 0, spots, details);
    for (int i = 0; i < count; i++) {
        const double row[] = {spots[i].x, spots[i].y, spots[i].normal_x, spots[i].normal_y, details[i].lag};
        SHOW(gather_spots, row, 5);
    }
    map_surfaces(spots, details, count);
    map_tiles(beams, spots, count);
    straighten_spots(spots, count, details, 0.1);
    for (int i = 0; i < count; i++) SHOW_ONE(straighten_spots, spots[i].x);

    int32_t corners[2 * SPOTS];
    int16_t sums[21 * 21];
    for (int i = 0; i < 2 * SPOTS; i++) corners[i] = (int32_t)(55 + 65 * noise());
    correlate(field->cells, WIDE, HIGH, corners, SPOTS, 21, sums);
    SHOW(correlate, sums, 21 * 21);
}

static void map_landmarks(void)
{
    enum { PARTICLES = 3, SEEN = 5, NODES = 8000 };
    static Leaf leaves[NODES], posts[2 * SPOTS];
    static Branch branches[NODES];
    static Node scratch[NODES];
    Forest forest = {leaves, branches, scratch, {.size = NODES}, {.size = NODES}, 6};
    static Tree trees[PARTICLES], heirs[PARTICLES];
    for (int i = 0; i < SPOTS; i++) {
        posts[i] = (Leaf){.key = {0, i % 2 ? NO_ID : (uint64_t)i}, .xx = 0.01, .yy = 0.02, .odds = (float)(1 + noise())};
        posts[i].x = 8 * noise(), posts[i].y = 8 * noise();
        const int32_t row[] = {plant_landmarks(&forest, trees, posts + i, 1), forest.branch_pool.used};
        SHOW(plant_landmarks, row, 2);
    }
    static Particle particles[PARTICLES];
    Frame frame = {.step_covariance = {0.01, 0, 0, 0, 0.01, 0, 0, 0, 0.001}, .gate = 4, .new_landmark = 5, .half_view = 1.5,
                   .reach = 6, .seen = 1, .missed = 0.5, .surest = 3, .most_landmarks = 2 * SPOTS};
    for (int round = 0; round < 4; round++) {
        for (int p = 0; p < PARTICLES; p++) heirs[p] = trees[round ? p / 2 : 0];
        inherit_trees(&forest, trees, heirs, PARTICLES);
        const int32_t used[] = {forest.leaf_pool.used, forest.branch_pool.used, forest.branch_pool.touched};
        SHOW(inherit_trees, used, 3);
        memcpy(trees, heirs, sizeof trees);

        Sighting seen[SEEN];
        double luck[PARTICLES * SEEN];
        for (int i = 0; i < SEEN; i++)
            seen[i] = (Sighting){.range = hypot(posts[i].x, posts[i].y), .bearing = atan2(posts[i].y, posts[i].x) + (i == 3),
                                 .range_variance = 0.01, .bearing_variance = 0.001, .id = i % 2 ? -1 : i};
        for (int i = 0; i < PARTICLES * SEEN; i++) luck[i] = (1 + noise()) / 2;
        frame.proposes = round % 2, frame.samples = round / 2;
        observe_landmarks(&forest, trees, particles, 0, PARTICLES, &frame, seen, SEEN, luck, luck);
        SHOW(observe_landmarks, (const double *)particles, 5 * PARTICLES);
    }
    list_landmarks(&forest, trees, posts);
    for (const Leaf *post = posts; post < posts + trees->count; post++) {
        const double row[] = {post->x, post->y, post->xx, post->xy, post->yy, post->odds};
        SHOW(list_landmarks, row, 6);
    }
}

int main(void)
{
    const Field field = make_room();
    scatter();
    distances_at(&field, points, POSES, answers);
    SHOW(distances_at, answers, POSES);
    Beams *beams = take_scan(&field);
    weigh(&field, beams);
    summarise();
    refine_and_judge(&field, beams);
    compare_scans(beams);
    move_about();
    look_up(&field, beams);
    make_maps(&field, beams);
    map_landmarks();
    free(beams);
    return 0;
}
