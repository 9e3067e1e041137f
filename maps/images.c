/* Turns colour pixels into cells. */
#include "maps/field.h"

/* A pixel is red, green, blue, and alpha or a spare byte. `by_sum` is the cell for each sum of the three colours. */
void classify_pixels(const uint8_t *pixels, int32_t count, const int8_t *by_sum, int32_t has_alpha, int8_t *cells)
{
    for (int32_t i = 0; i < count; i++, pixels += 4)
        cells[i] = has_alpha && pixels[3] < 255 ? CELL_UNKNOWN : by_sum[pixels[0] + pixels[1] + pixels[2]];
}
