/* Scores a set of points at every shift over a raster. */
#include <stddef.h>
#include <stdint.h>

/* `out` is `side` × `side`. Each point is the column and row that it has at the first shift; one whose shifts
 * would leave the raster is skipped. The caller keeps the sum within 16 bits. */
void correlate(const int8_t *raster, int32_t width, int32_t height, const int32_t *points, int32_t count,
               int32_t side, int16_t *restrict out)
{
    for (int32_t y = 0; y < side; y++) {
        int16_t *sums = out + (size_t)y * side;
        for (int32_t x = 0; x < side; x++) sums[x] = 0;
        for (int32_t i = 0; i < count; i++) {
            const int32_t column = points[2 * i], row = points[2 * i + 1];
            if (column < 0 || row < 0 || column > width - side || row > height - side) continue;
            const int8_t *values = raster + (size_t)(row + y) * width + column;
            for (int32_t x = 0; x < side; x++) sums[x] += values[x];
        }
    }
}
