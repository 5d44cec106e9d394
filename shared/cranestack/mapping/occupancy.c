/* Evidence about a grid of cubic voxels, from the rays of a range sensor.
 *
 * All positions are in cells, from the grid's lowest corner. Time is the number of a frame; 0 is never.
 *
 * A surface fills only a part of its voxel, and rays pass through the rest. So a voxel keeps the spot at which it was
 * hit, and only a ray through that spot counts against it.
 */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

enum {
    FIRST_FRAME = 1,
    LEAST_RETURNS = 2, /* in one voxel and frame, to count as a hit */
    SOLID_FROM = 2,    /* evidence */
    MOST_EVIDENCE = 3,
    DOUBT_FRAMES = 3,  /* a lone hit is forgotten after so many */
    GROWTH = 2,        /* cells by which a thing may seem to grow as more of it is seen */
};
static const float STEP = 0.6f;        /* along a ray */
static const float SPOT_RADIUS = 0.4f;
/* A ray says nothing of its last stretch, so a hit nearer to the ground than this could never be cleared. */
static const float GROUND_SLACKS = 1.4f;

typedef struct { float x, y, z; } Point;

/* As occupancy.py declares it. */
typedef struct {
    uint32_t passed;      /* the last frame in which a ray went through */
    uint32_t hit;         /* the last in which one ended here */
    uint32_t solid_since; /* 0 while it is not solid */
    uint16_t returns;     /* in the frame `hit` */
    int16_t evidence;
    Point spot;
} Voxel;

typedef struct {
    Voxel *voxels;      /* (x, y, z) */
    int16_t *hit_below; /* (x, y): no voxel from this layer up has ever been hit, so none is solid */
    int32_t size_x, size_y, size_z;
    uint32_t frame;
} Grid;

/* An upright box that is known from elsewhere. */
typedef struct { double x, y, z, cos_yaw, sin_yaw, half_x, half_y, half_z; } Box;

/* `slack` is how wrong its end may be. A ray that `places_nothing` only shows free space, as one that ends on the crane. */
typedef struct { Point end; float slack, places_nothing; } Ray;

static inline Voxel *voxel_at(const Grid *grid, Point at)
{
    if (!(at.x >= 0 && at.x < grid->size_x && at.y >= 0 && at.y < grid->size_y)) return 0;
    if (!(at.z >= 0 && at.z < grid->size_z)) return 0;
    return grid->voxels + ((long)at.x * grid->size_y + (long)at.y) * grid->size_z + (long)at.z;
}

static int is_in_a_box(Point at, float margin, int box_count, const Box *boxes)
{
    for (const Box *box = boxes; box < boxes + box_count; box++) {
        if (fabs(at.z - box->z) > box->half_z + margin) continue;
        double x = at.x - box->x, y = at.y - box->y;
        if (fabs(box->cos_yaw * x + box->sin_yaw * y) > box->half_x + margin) continue;
        if (fabs(box->cos_yaw * y - box->sin_yaw * x) <= box->half_y + margin) return 1;
    }
    return 0;
}

static void hit(Voxel *voxel, Point at, uint32_t frame)
{
    if (voxel->hit != frame) {
        if (!voxel->solid_since && frame - voxel->hit > DOUBT_FRAMES) voxel->evidence = 0;
        voxel->hit = frame;
        voxel->returns = 0;
    }
    if (voxel->returns == UINT16_MAX) return;
    float share = 1.0f / ++voxel->returns;
    voxel->spot.x += share * (at.x - voxel->spot.x);
    voxel->spot.y += share * (at.y - voxel->spot.y);
    voxel->spot.z += share * (at.z - voxel->spot.z);
    if (voxel->returns == LEAST_RETURNS && voxel->evidence < MOST_EVIDENCE) voxel->evidence++;
    if (voxel->evidence >= SOLID_FROM && !voxel->solid_since) voxel->solid_since = frame;
}

static int goes_through(Point origin, Point direction, Point spot)
{
    Point to = {spot.x - origin.x, spot.y - origin.y, spot.z - origin.z};
    float along = to.x * direction.x + to.y * direction.y + to.z * direction.z;
    return to.x * to.x + to.y * to.y + to.z * to.z - along * along < SPOT_RADIUS * SPOT_RADIUS;
}

static void pass(const Grid *grid, Point origin, const Ray *ray)
{
    Point to = {ray->end.x - origin.x, ray->end.y - origin.y, ray->end.z - origin.z};
    float range = sqrtf(to.x * to.x + to.y * to.y + to.z * to.z);
    Point direction = {to.x / range, to.y / range, to.z / range};
    int has_entered = 0;
    for (float along = 0; along < range - ray->slack; along += STEP) {
        Point at = {origin.x + along * direction.x, origin.y + along * direction.y, origin.z + along * direction.z};
        Voxel *voxel = voxel_at(grid, at);
        if (!voxel) {
            if (has_entered) return;
            continue;
        }
        has_entered = 1;
        if (voxel->passed == grid->frame) continue;
        if (voxel->evidence) {
            if (voxel->hit == grid->frame || !goes_through(origin, direction, voxel->spot)) continue;
            if (!--voxel->evidence) voxel->solid_since = 0;
        }
        voxel->passed = grid->frame;
    }
}

/* Takes one frame. What ends on the ground, which is z = 0, or on one of the boxes is no news. */
void add_frame(const Grid *grid, const Point *origin, int ray_count, const Ray *rays, int box_count, const Box *boxes)
{
    for (const Ray *ray = rays; ray < rays + ray_count; ray++) {
        if (ray->places_nothing) continue;
        Voxel *voxel = voxel_at(grid, ray->end);
        if (!voxel || !(ray->end.z > GROUND_SLACKS * ray->slack)) continue;
        if (is_in_a_box(ray->end, ray->slack, box_count, boxes)) continue;
        hit(voxel, ray->end, grid->frame);
        int16_t *hit_below = grid->hit_below + (long)ray->end.x * grid->size_y + (long)ray->end.y;
        if (ray->end.z >= *hit_below) *hit_below = (int16_t)ray->end.z + 1;
    }
    for (const Ray *ray = rays; ray < rays + ray_count; ray++) pass(grid, *origin, ray);
}

/* Empties the voxels within `margin` of the boxes. Whoever knows a box keeps clear of its exact shape. */
void explain(const Grid *grid, int box_count, const Box *boxes, float margin)
{
    for (const Box *box = boxes; box < boxes + box_count; box++) {
        double radius = hypot(box->half_x + margin, box->half_y + margin), half_z = box->half_z + margin;
        for (long x = fmax(0, box->x - radius); x < fmin(grid->size_x, box->x + radius); x++)
            for (long y = fmax(0, box->y - radius); y < fmin(grid->size_y, box->y + radius); y++)
                for (long z = fmax(0, box->z - half_z); z < fmin(grid->size_z, box->z + half_z); z++) {
                    Point center = {x + 0.5f, y + 0.5f, z + 0.5f};
                    Voxel *voxel = voxel_at(grid, center);
                    if (is_in_a_box(voxel->solid_since ? voxel->spot : center, margin, 1, box))
                        *voxel = (Voxel){.passed = voxel->passed ? voxel->passed : FIRST_FRAME};
                }
    }
}

/* Since when the thing is there to which a solid voxel belongs. It is 0 for a speck with no solid neighbour. */
static uint32_t there_since(const Grid *grid, Point center)
{
    uint32_t since = UINT32_MAX;
    int touching = 0;
    for (int x = -GROWTH; x <= GROWTH; x++)
        for (int y = -GROWTH; y <= GROWTH; y++)
            for (int z = -GROWTH; z <= GROWTH; z++) {
                const Voxel *voxel = voxel_at(grid, (Point){center.x + x, center.y + y, center.z + z});
                if (!voxel || !voxel->solid_since) continue;
                if (voxel->solid_since < since) since = voxel->solid_since;
                touching += abs(x) <= 1 && abs(y) <= 1 && abs(z) <= 1;
            }
    return touching > 1 ? since : 0;
}

/* A thing reaches up from its highest solid voxel to the first that was seen empty since the thing is there. */
static int solid_height(const Grid *grid, int x, int y)
{
    const Voxel *column = voxel_at(grid, (Point){x, y, 0});
    for (int z = grid->hit_below[(long)x * grid->size_y + y] - 1; z >= 0; z--) {
        uint32_t since = column[z].solid_since ? there_since(grid, (Point){x + 0.5f, y + 0.5f, z + 0.5f}) : 0;
        if (!since) continue;
        int top = z + 1;
        while (top < grid->size_z && column[top].passed < since) top++;
        return top;
    }
    return 0;
}

/* For each of `count` columns (x, y), the lowest layer that a ray has reached within the last few `frames`. */
void lowest_in_view(const Grid *grid, int frames, int count, const int32_t *columns, int16_t *lowest)
{
    uint32_t outdated = grid->frame > frames ? grid->frame - frames : 0;
    for (const int32_t *at = columns; at < columns + 2 * count; at += 2) {
        const Voxel *column = voxel_at(grid, (Point){at[0], at[1], 0});
        int z = 0;
        while (column && z < grid->size_z && column[z].passed <= outdated && column[z].hit <= outdated) z++;
        *lowest++ = column && z < grid->size_z ? z : INT16_MAX;
    }
}

/* For each of `count` columns (x, y), whether the newest frame has hit something there, where nothing is solid yet. */
void suspects(const Grid *grid, int count, const int32_t *columns, uint8_t *is_suspect)
{
    for (const int32_t *at = columns; at < columns + 2 * count; at += 2) {
        const Voxel *column = voxel_at(grid, (Point){at[0], at[1], 0});
        int is_hit = 0, is_solid = 0;
        for (int z = 0; column && z < grid->size_z; z++) {
            is_hit |= column[z].hit == grid->frame && column[z].evidence;
            is_solid |= column[z].solid_since != 0;
        }
        *is_suspect++ = is_hit && !is_solid;
    }
}

/* For each column, the layers up to the top of what is `solid`, and of what is `unseen` below the `ceiling`. */
void heights(const Grid *grid, int ceiling, int16_t *solid, int16_t *unseen)
{
    for (int x = 0; x < grid->size_x; x++)
        for (int y = 0; y < grid->size_y; y++) {
            const Voxel *column = voxel_at(grid, (Point){x, y, 0});
            int top = ceiling;
            while (top > 0 && column[top - 1].passed) top--;
            *unseen++ = top;
            *solid++ = solid_height(grid, x, y);
        }
}
