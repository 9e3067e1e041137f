/* The two distance transforms behind a DistanceField. */
#include "maps/field.h"

static void distances_along_columns(const int8_t *cells, int32_t width, int32_t height, uint16_t cap,
                                    uint16_t *out)
{
    for (int32_t x = 0; x < width; x++) out[x] = cells[x] == CELL_OCCUPIED ? 0 : cap;
    for (int32_t y = 1; y < height; y++) {
        const int8_t *source = cells + (size_t)y * width;
        uint16_t *row = out + (size_t)y * width;
        const uint16_t *before = row - width;
        for (int32_t x = 0; x < width; x++) {
            const uint16_t further = (uint16_t)(before[x] + (before[x] < cap));
            row[x] = source[x] == CELL_OCCUPIED ? 0 : further;
        }
    }
    for (int32_t y = height - 2; y >= 0; y--) {
        uint16_t *row = out + (size_t)y * width;
        const uint16_t *after = row + width;
        for (int32_t x = 0; x < width; x++) {
            const uint16_t further = (uint16_t)(after[x] + 1);
            row[x] = further < row[x] ? further : row[x];
        }
    }
}

/* Exact Euclidean distances up to `cap` cells, in so many `steps` to a cell, by the lower envelope of parabolas
 * along each row (Felzenszwalb and Huttenlocher, 2012). `scratch` holds 3 × width doubles. */
void euclidean_distances(const int8_t *cells, int32_t width, int32_t height, int32_t cap, int32_t steps,
                         double *scratch, uint16_t *out)
{
    double *site = scratch, *lift = scratch + width, *from = scratch + 2 * (size_t)width;
    const double cap_squared = (double)cap * cap;
    distances_along_columns(cells, width, height, (uint16_t)cap, out);
    for (int32_t y = 0; y < height; y++) {
        uint16_t *row = out + (size_t)y * width;
        int32_t sites = 0;
        for (int32_t x = 0; x < width; x++) {
            if (row[x] >= cap) continue;
            const double own = (double)row[x] * row[x];
            double start = -INFINITY;
            for (; sites; sites--) {
                const double other = site[sites - 1];
                start = (own + (double)x * x - lift[sites - 1] - other * other) / (2 * (x - other));
                if (start > from[sites - 1]) break;
            }
            site[sites] = x, lift[sites] = own, from[sites] = start;
            sites++;
        }
        for (int32_t x = 0, k = 0; x < width; x++) {
            while (k + 1 < sites && from[k + 1] < x) k++;
            const double squared = sites ? (x - site[k]) * (x - site[k]) + lift[k] : cap_squared;
            row[x] = (uint16_t)(squared < cap_squared ? sqrt(squared) * steps + 0.5 : cap * steps);
        }
    }
}

static inline uint8_t least(uint8_t a, uint8_t b) { return a < b ? a : b; }

/* Updates a row from the finished one beside it, and then along itself in the direction of `step`. */
static void relax_row(uint8_t *restrict row, const uint8_t *restrict beside, int32_t width, int32_t step)
{
    for (int32_t x = 1; x < width - 1; x++)
        row[x] = least(row[x], (uint8_t)(least(beside[x - 1], least(beside[x], beside[x + 1])) + 1));
    uint8_t last = MOST_ROOM;
    for (int32_t n = 1, x = step > 0 ? 1 : width - 2; n < width - 1; n++, x += step)
        last = row[x] = least(row[x], (uint8_t)(last + 1));
}

/* Chessboard moves to the nearest occupied cell, up to MOST_ROOM. The outermost cells are not worked out. */
void chessboard_distances(const int8_t *cells, int32_t width, int32_t height, uint8_t *out)
{
    for (int32_t y = 0; y < height; y++) {
        const int8_t *source = cells + (size_t)y * width;
        uint8_t *row = out + (size_t)y * width;
        for (int32_t x = 0; x < width; x++) row[x] = source[x] == CELL_OCCUPIED ? 0 : MOST_ROOM;
        if (y && y < height - 1) relax_row(row, row - width, width, 1);
    }
    for (int32_t y = height - 2; y > 0; y--)
        relax_row(out + (size_t)y * width, out + (size_t)(y + 1) * width, width, -1);
}
