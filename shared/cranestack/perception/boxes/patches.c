/* Splits a cloud into flat patches.
 *
 * The points are gathered in cubic cells. Each cell gets the plane through the points of the 27 cells about it.
 * Patches grow from the flattest cells, over neighbours that lie in the patch's plane and share its normal.
 * Lengths are in cells, unless they are said to be in m.
 */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

#define NEIGHBOURS 27
#define NONE (-1)
#define KEY_BITS 21
#define KEY_RANGE (1 << (KEY_BITS - 1))
#define LEAST_POINTS 6       /* for a plane */
#define LEAST_WIDTH 0.25     /* Points that deviate less from a line have no plane. */
#define ROUGHEST_SEED 0.5
#define LEAST_BEND 0.35      /* rad. A patch grows through a cell whose normal is so near to its own, */
#define BEND_PER_ROUGHNESS 1.5 /* or nearly so if the surface is rough. */
#define FIRST_REFIT 9        /* A patch of so many cells gets its own plane, and again whenever it has grown by half. */
#define LEAST_THICKNESS 0.2  /* A cell so near to a patch's plane lies in it, */
#define NOISE_SIGMAS 2.5     /* and so does one within so many times the patch's roughness. */

typedef struct { double count, sum[3], products[3][3]; } Moments;
typedef struct { double center[3], normal[3], roughness; } Plane;
typedef struct { int64_t key; Moments moments; Plane plane; int neighbours[NEIGHBOURS], patch; } Cell;
typedef struct { Cell *cells; int count, *slots; uint64_t mask; } Grid;
typedef struct { double roughness; int cell; } Seed;

static inline double dot(const double *a, const double *b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

static inline void add(Moments *total, const Moments *part)
{
    total->count += part->count;
    for (int i = 0; i < 3; i++) {
        total->sum[i] += part->sum[i];
        for (int j = 0; j < 3; j++) total->products[i][j] += part->products[i][j];
    }
}

/* The least-squares plane. Its roughness is infinite if the points are too few or lie along a line. */
static Plane plane_of(const Moments *moments)
{
    Plane plane = {.roughness = INFINITY};
    double spread[3][3], adjugate[3][3];
    for (int i = 0; i < 3; i++) plane.center[i] = moments->sum[i] / moments->count;
    if (moments->count < LEAST_POINTS) return plane;
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++)
            spread[i][j] = moments->products[i][j] / moments->count - plane.center[i] * plane.center[j];
    int largest = 0;
    for (int i = 0; i < 3; i++) {
        const double *a = spread[(i + 1) % 3], *b = spread[(i + 2) % 3];
        for (int j = 0; j < 3; j++) adjugate[i][j] = a[(j + 1) % 3] * b[(j + 2) % 3] - a[(j + 2) % 3] * b[(j + 1) % 3];
        if (adjugate[i][i] > adjugate[largest][largest]) largest = i;
    }
    /* The adjugate's greatest eigenvector is the spread's least, and a few power iterations find it. */
    double *normal = plane.normal, greatest = 0;
    normal[largest] = 1;
    for (int iteration = 0; iteration < 4; iteration++) {
        double next[3] = {dot(adjugate[0], normal), dot(adjugate[1], normal), dot(adjugate[2], normal)};
        greatest = sqrt(dot(next, next));
        if (!(greatest > 0)) return plane;
        for (int i = 0; i < 3; i++) normal[i] = next[i] / greatest;
    }
    double trace = spread[0][0] + spread[1][1] + spread[2][2];
    if (greatest < LEAST_WIDTH * LEAST_WIDTH * trace) return plane;
    double variance = 0;
    for (int i = 0; i < 3; i++) variance += normal[i] * dot(spread[i], normal);
    plane.roughness = sqrt(fabs(variance) * moments->count / (moments->count - 3));
    return plane;
}

/* The slot of the hash table that holds the cell with this key, or would. */
static inline int *slot_of(const Grid *grid, int64_t key)
{
    uint64_t slot = ((uint64_t)key * 0x9E3779B97F4A7C15u >> 32) & grid->mask;
    while (grid->slots[slot] != NONE && grid->cells[grid->slots[slot]].key != key) slot = (slot + 1) & grid->mask;
    return &grid->slots[slot];
}

static inline int64_t key_of(int64_t x, int64_t y, int64_t z) { return (x * 2 * KEY_RANGE + y) * 2 * KEY_RANGE + z; }

static void gather(Grid *grid, int count, const float *points, double cell_size)
{
    for (int index = 0; index < count; index++) {
        Moments point = {.count = 1};
        double *at = point.sum;
        for (int i = 0; i < 3; i++) at[i] = points[4 * index + i] / cell_size;
        if (!(dot(at, at) < (KEY_RANGE - 2.0) * (KEY_RANGE - 2.0))) continue;
        for (int i = 0; i < 3; i++)
            for (int j = 0; j < 3; j++) point.products[i][j] = at[i] * at[j];
        int64_t key = key_of(at[0] + KEY_RANGE, at[1] + KEY_RANGE, at[2] + KEY_RANGE);
        int *slot = slot_of(grid, key);
        if (*slot == NONE) {
            *slot = grid->count++;
            grid->cells[*slot] = (Cell){.key = key, .patch = NONE};
        }
        add(&grid->cells[*slot].moments, &point);
    }
}

static void fit_cell(const Grid *grid, Cell *cell)
{
    Moments around = {0};
    for (int n = 0; n < NEIGHBOURS; n++) {
        cell->neighbours[n] = *slot_of(grid, cell->key + key_of(n / 9 - 1, n / 3 % 3 - 1, n % 3 - 1));
        if (cell->neighbours[n] != NONE) add(&around, &grid->cells[cell->neighbours[n]].moments);
    }
    cell->plane = plane_of(&around);
    for (int i = 0; i < 3; i++) cell->plane.center[i] = cell->moments.sum[i] / cell->moments.count;
}

/* Beside a crease a cell's normal is blurred. Such a cell joins the patch, but the patch does not grow through it. */
static void grow(Grid *grid, int seed, int patch, int *queue)
{
    Plane plane = grid->cells[seed].plane;
    double roughness_sum = 0, thickness = 0, least_cosine = 0;
    Moments total = {0};
    int queued = 0, next_fit = 1;
    queue[queued++] = seed;
    grid->cells[seed].patch = patch;
    for (int done = 0; done < queued; done++) {
        const Cell *cell = &grid->cells[queue[done]];
        add(&total, &cell->moments);
        roughness_sum += fmin(cell->plane.roughness, ROUGHEST_SEED);
        if (done + 1 == next_fit) {
            Plane wider = plane_of(&total);
            if (done && isfinite(wider.roughness)) plane = wider;
            double roughness = roughness_sum / (done + 1);
            thickness = fmax(LEAST_THICKNESS, NOISE_SIGMAS * roughness);
            least_cosine = cos(LEAST_BEND + BEND_PER_ROUGHNESS * roughness);
            next_fit = done ? next_fit + next_fit / 2 : FIRST_REFIT;
        }
        for (int n = 0; n < NEIGHBOURS; n++) {
            if (cell->neighbours[n] == NONE) continue;
            Cell *other = &grid->cells[cell->neighbours[n]];
            if (other->patch != NONE) continue;
            if (fabs(dot(other->plane.center, plane.normal) - dot(plane.center, plane.normal)) > thickness) continue;
            other->patch = patch;
            int has_plane = isfinite(other->plane.roughness);
            if (has_plane && fabs(dot(other->plane.normal, plane.normal)) > least_cosine)
                queue[queued++] = cell->neighbours[n];
        }
    }
}

static int flatter_first(const void *first, const void *second)
{
    const Seed *a = first, *b = second;
    return a->roughness != b->roughness ? (a->roughness < b->roughness ? -1 : 1) : a->cell - b->cell;
}

/* `points` has `count` rows of x, y, z (m) and one unused number. For each cell, this writes the mean of its points
 * (m) into `centers`, and its patch's number or NONE into `patches`. Both need room for `count` cells.
 * It returns the number of cells, or NONE if there is not enough memory. */
int find_patches(int count, const float *points, double cell_size, double *centers, int *patches)
{
    Grid grid = {.mask = 1};
    while (grid.mask < 2 * (uint64_t)count) grid.mask = 2 * grid.mask + 1;
    grid.slots = malloc((grid.mask + 1) * sizeof(int));
    grid.cells = malloc((count + 1) * sizeof(Cell));
    Seed *seeds = malloc((count + 1) * sizeof(Seed));
    int *queue = malloc((count + 1) * sizeof(int));
    int result = NONE;
    if (grid.slots && grid.cells && seeds && queue) {
        for (uint64_t slot = 0; slot <= grid.mask; slot++) grid.slots[slot] = NONE;
        gather(&grid, count, points, cell_size);
        int seed_count = 0, patch_count = 0;
        for (int index = 0; index < grid.count; index++) {
            fit_cell(&grid, &grid.cells[index]);
            double roughness = grid.cells[index].plane.roughness;
            if (roughness < ROUGHEST_SEED) seeds[seed_count++] = (Seed){roughness, index};
        }
        qsort(seeds, seed_count, sizeof(Seed), flatter_first);
        for (int index = 0; index < seed_count; index++)
            if (grid.cells[seeds[index].cell].patch == NONE) grow(&grid, seeds[index].cell, patch_count++, queue);
        for (int index = 0; index < grid.count; index++) {
            for (int i = 0; i < 3; i++) centers[3 * index + i] = grid.cells[index].plane.center[i] * cell_size;
            patches[index] = grid.cells[index].patch;
        }
        result = grid.count;
    }
    free(grid.slots);
    free(grid.cells);
    free(seeds);
    free(queue);
    return result;
}
