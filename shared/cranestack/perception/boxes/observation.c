/* What the rays of a scan say about supposed boxes.
 *
 * A box shows the sensor three faces at most, one across each of its axes. A ray that crosses the plane of a face
 * has its return ON that plane, BEHIND it, or BEFORE it. Within the face, those returns support it, refute it, or
 * say nothing. Across an edge, the change from ON to something else tells where the real face ends, and how.
 *
 * All is in the box's frame, in m. observation.py mirrors the structs and documents their fields.
 */
#include <math.h>

#define TILES 4           /* along each edge of a face */
#define STRETCHES 4       /* of each edge */
#define STEPS 36          /* of a profile across an edge */
#define USED_LENGTH 0.8   /* The stretches cover this share of an edge, and so keep away from the corners. */
#define OUTWARD 1.5       /* A profile runs so many reaches outwards, and one inwards. */
#define LEAST_INWARD 0.35 /* of half the face: a long box may be short by more than a reach */
#define FACE_COSINE 0.12  /* A face that is seen at a flatter angle is ignored, */
#define EDGE_COSINE 0.25  /* and so are the edges of this one. */
#define LEAST_DROP 1.7    /* in tolerances */
#define HOLE_PITCHES 2.2  /* Returns that are so many rays apart have a hole between them. */
#define LEVELS 64         /* of the histogram of a face's heights */
#define BEFORE_WEIGHT 0.15 /* A return before the plane may be a stud's, so it says little against the face going on. */
#define BATCH 256         /* rays */
#define FIRST_STEPS 3     /* So many occupied steps past a face's end decide what lies there. */

enum { HIDDEN, DROP, SEAM, OPEN, CONTACT, FLUSH };

typedef struct { double rotation[3][3], center[3], half[3], gate, tolerance, noise_gate, relief, reach, margin, spacing; const float *rays; long count; } Query;
typedef struct { double count, point[3], scatter, touching; } Tile;
typedef struct { double kind, last_on, first_off, depth; } Stretch;
typedef struct { double side, cosine, on, behind, before, core; Tile tiles[TILES][TILES]; Stretch edges[2][2][STRETCHES]; } Face;

/* Along the two axes of a face: where a ray crosses its plane, and where the ray's return is. */
typedef struct { double at[2], own[2], height; } Crossing;

/* The rays that cross a face's plane in one step of a profile. Positions count outwards from the supposed edge. */
typedef struct { int on, behind, deep, before; float first_on, last_on, first_off, depth, lowest; } Step;
typedef struct { double inward, outward, steps_per_m, ray_pitch; Step steps[2][STRETCHES][STEPS]; } Profiles;

static inline double lesser(double a, double b) { return a < b ? a : b; }
static inline double greater(double a, double b) { return a > b ? a : b; }

static void add_to_profile(Profiles *profiles, int end, int stretch, double crossing, double own_position,
                           double height, double tolerance)
{
    int is_on = fabs(height) <= tolerance;
    /* A return just round the corner is within the tolerance too, but only its ray crosses the plane beyond the edge. */
    double position = is_on ? lesser(crossing, own_position) : crossing;
    double index = (position + profiles->inward) * profiles->steps_per_m;
    if (index < 0 || index >= STEPS) return;
    Step *step = &profiles->steps[end][stretch][(int)index];
    if (is_on) {
        step->first_on = step->on ? lesser(step->first_on, position) : position;
        step->last_on = step->on++ ? greater(step->last_on, position) : position;
        return;
    }
    step->first_off = step->behind + step->before ? lesser(step->first_off, position) : position;
    if (height > 0) {
        step->lowest = step->before++ ? lesser(step->lowest, height) : height;
    } else {
        step->behind++;
        step->deep += height < -LEAST_DROP * tolerance;
        step->depth -= height;
    }
}

/* Where the plane runs on past an edge: the groove between two boxes that is nearest to the edge, if one is seen. */
static Stretch find_seam(const Step *steps, const Profiles *profiles, double last_on)
{
    Stretch found = {.kind = FLUSH, .last_on = last_on};
    double before_groove = NAN;
    int is_hidden = 0;
    for (int index = 0; index < STEPS; index++) {
        const Step *step = &steps[index];
        int is_nearest = fabs(before_groove) < lesser(fabs(found.last_on), profiles->outward / OUTWARD / 2);
        /* A stereo camera cannot look into a narrow groove with both eyes, so it has no returns there. */
        double hole = step->on ? step->first_on - before_groove : 0;
        int follows_hole = hole > HOLE_PITCHES * profiles->ray_pitch && hole < profiles->outward / OUTWARD;
        if (is_nearest && step->deep > step->on)
            found = (Stretch){SEAM, before_groove, greater(step->first_off, before_groove), 0};
        else if (is_nearest && follows_hole && !is_hidden && found.last_on != before_groove)
            found = (Stretch){SEAM, before_groove, before_groove + profiles->ray_pitch, 0};
        if (step->on) before_groove = step->last_on;
        is_hidden = step->before || (is_hidden && !step->on);
    }
    return found;
}

/* Splits a profile where the fewest rays are on the wrong side, and names what follows the face.
 * `lean` is the tangent of the angle by which the sensor sees round the edge, and negative if it cannot. */
static Stretch read_profile(const Step *steps, const Profiles *profiles, const Query *query, double lean)
{
    int last = -1;
    double balance = 0, best = 0;
    for (int index = 0; index < STEPS; index++) {
        balance += steps[index].on - steps[index].behind - BEFORE_WEIGHT * steps[index].before;
        if (balance > best) best = balance, last = index;
    }
    Stretch found = {.kind = last < 0 ? HIDDEN : OPEN, .last_on = last < 0 ? -profiles->inward : steps[last].last_on};
    int behind = 0, before = 0, occupied = 0, furthest = 0;
    double lowest = INFINITY;
    for (int index = last + 1; index < STEPS; index++) {
        const Step *step = &steps[index];
        if (step->behind) found.depth = step->depth / step->behind;
        if (step->on + step->behind) furthest = index;
        if (!(step->behind + step->before) || occupied == FIRST_STEPS) continue;
        if (!occupied++) found.first_off = step->first_off;
        behind += step->behind;
        before += step->before;
        if (step->before) lowest = lesser(lowest, step->lowest);
    }
    if (found.last_on > profiles->outward / OUTWARD) return find_seam(steps, profiles, found.last_on);
    double least_drop = LEAST_DROP * query->tolerance;
    if (lean > 0) least_drop = lesser(least_drop, (profiles->outward - found.last_on) / lean / 2);
    if (behind > before && last >= 0 && found.depth < least_drop) {
        /* This is no step, but the noise or a neighbour that is a little lower. */
        if (furthest >= STEPS - STEPS / 6) return find_seam(steps, profiles, profiles->outward);
    } else if (behind > before) {
        found.kind = DROP;
        /* Sensors smear a step. Returns on the upper half of the slope may belong to either side. */
        int index = last + 1;
        double halfway = lean < 0 ? found.depth / 2 : 0;
        while (index < STEPS - 1 && !(steps[index].depth > halfway * steps[index].behind)) index++;
        if (steps[index].behind) found.first_off = steps[index].first_off;
    } else if (before && last >= 0) {
        found.kind = lowest < 2 * query->tolerance + 2 * query->spacing ? CONTACT : HIDDEN;
    }
    return found;
}

static void add_to_face(Face *face, int *levels, const Query *query, int axis, const Crossing *ray)
{
    int tile[2], is_within = 1;
    for (int k = 0; k < 2; k++) {
        double half = query->half[(axis + 1 + k) % 3], inner = greater(half - query->margin, half / 2);
        if (fabs(ray->at[k]) >= inner) return;
        tile[k] = lesser((ray->at[k] / inner + 1) * TILES / 2, TILES - 1);
        is_within &= fabs(ray->own[k]) < inner;
    }
    double height = ray->height;
    if (height < -greater(query->tolerance, query->relief)) face->behind++;
    else if (fabs(height) > query->tolerance || !is_within) face->before++;
    else face->on++;
    Tile *sums = &face->tiles[tile[0]][tile[1]];
    sums->touching += height > query->tolerance && height < 2 * query->tolerance + query->spacing;
    if (fabs(height) > query->gate || !is_within) return;
    levels[(int)lesser((height / query->gate + 1) * LEVELS / 2, LEVELS - 1)]++;
    sums->count++;
    sums->point[axis] += height;
    for (int k = 0; k < 2; k++) sums->point[(axis + 1 + k) % 3] += ray->own[k];
    sums->scatter += height * height;
}

/* The fewest neighbouring levels that hold a third of the returns. */
static int densest_third(const int *levels)
{
    int total = 0, held = 0, low = 0, fewest = LEVELS;
    for (int level = 0; level < LEVELS; level++) total += levels[level];
    for (int high = 0; high < LEVELS && total; high++)
        for (held += levels[high]; 3 * held >= total; held -= levels[low++]) fewest = lesser(fewest, high - low + 1);
    return fewest;
}

static void finish_tile(Tile *tile, double side, double half, int axis)
{
    if (!tile->count) return;
    for (int i = 0; i < 3; i++) tile->point[i] /= tile->count;
    double height = tile->point[axis];
    tile->point[axis] = side * (half + height);
    tile->scatter = sqrt(greater(tile->scatter - tile->count * height * height, 0) / greater(tile->count - 1, 1));
}

static void add_to_edges(Profiles *profiles, const Query *query, int axis, const Crossing *ray)
{
    int is_on = fabs(ray->height) <= query->tolerance;
    for (int k = 0; k < 2; k++) {
        double edge = query->half[(axis + 1 + k) % 3], length = query->half[(axis + 2 - k) % 3];
        double used = USED_LENGTH * length;
        if (fabs(ray->at[k]) < edge - profiles[k].inward || fabs(ray->at[1 - k]) >= used) continue;
        /* Near a corner, the floor lies in the face's plane too. */
        double clearance = greater(query->tolerance, query->noise_gate);
        if (is_on && fabs(ray->own[1 - k]) >= greater(length - clearance, used / 2)) continue;
        int stretch = lesser((ray->at[1 - k] / used + 1) * STRETCHES / 2, STRETCHES - 1);
        for (int end = 0; end < 2; end++) {
            double sign = 2 * end - 1;
            if (sign * ray->at[k] >= edge - profiles[k].inward)
                add_to_profile(&profiles[k], end, stretch, sign * ray->at[k] - edge, sign * ray->own[k] - edge,
                               ray->height, query->tolerance);
        }
    }
}

/* Of `count` rays, keeps those that cross the face's plane within `bounds` of its middle, and returns how many.
 * The first loop has no branches, so that the compiler can take several rays at once. */
static int cross_plane(const Query *query, const double *sensor, int axis, const double *bounds, const float *rays,
                       int count, Crossing *kept)
{
    const int u = (axis + 1) % 3, v = (axis + 2) % 3;
    const float side = sensor[axis] < 0 ? -1 : 1, standoff = fabs(sensor[axis]) - query->half[axis];
    const float sensor_u = sensor[u], sensor_v = sensor[v], bound_u = bounds[0], bound_v = bounds[1];
    float to_u[3], to_v[3], to_face[3], along_u[BATCH], along_v[BATCH], descent[BATCH], at_u[BATCH], at_v[BATCH];
    int is_near[BATCH], near[BATCH], near_count = 0;
    for (int i = 0; i < 3; i++) {
        to_u[i] = query->rotation[i][u];
        to_v[i] = query->rotation[i][v];
        to_face[i] = -side * query->rotation[i][axis];
    }
    for (int i = 0; i < count; i++) {
        float x = rays[4 * i], y = rays[4 * i + 1], z = rays[4 * i + 2];
        along_u[i] = x * to_u[0] + y * to_u[1] + z * to_u[2];
        along_v[i] = x * to_v[0] + y * to_v[1] + z * to_v[2];
        descent[i] = x * to_face[0] + y * to_face[1] + z * to_face[2];
        at_u[i] = sensor_u + standoff / descent[i] * along_u[i];
        at_v[i] = sensor_v + standoff / descent[i] * along_v[i];
        is_near[i] = (descent[i] > 0) & (fabsf(at_u[i]) < bound_u) & (fabsf(at_v[i]) < bound_v);
    }
    for (int i = 0; i < count; i++) {
        near[near_count] = i;
        near_count += is_near[i];
    }
    for (int n = 0; n < near_count; n++) {
        int i = near[n];
        double height = rays[4 * i + 3] ? INFINITY : standoff - descent[i]; /* The crane's own returns only hide. */
        kept[n] = (Crossing){{at_u[i], at_v[i]}, {sensor_u + along_u[i], sensor_v + along_v[i]}, height};
    }
    return near_count;
}

static void observe_face(Query query, const double *sensor, int axis, Face *face)
{
    const double *half = query.half;
    const int others[2] = {(axis + 1) % 3, (axis + 2) % 3};
    face->side = sensor[axis] < 0 ? -1 : 1;
    double standoff = fabs(sensor[axis]) - half[axis];
    double cosine = standoff / hypot(standoff, hypot(sensor[others[0]], sensor[others[1]]));
    if (!(cosine > FACE_COSINE)) return;
    face->cosine = cosine;
    /* The noise is along the rays, so a slanted face has less of it across itself. */
    query.gate = greater(query.gate, query.noise_gate * cosine);
    query.tolerance = greater(query.tolerance, query.gate);

    if (query.spacing < query.relief * cosine) query.relief = 0; /* Dense rays tell a face from its studs. */

    int levels[LEVELS] = {0};
    Profiles profiles[2] = {0};
    double bounds[2];
    for (int k = 0; k < 2; k++) {
        profiles[k].ray_pitch = query.spacing * hypot(standoff, sensor[others[k]]) / standoff;
        double reach = greater(query.reach, 2 * profiles[k].ray_pitch);
        profiles[k].inward = lesser(greater(reach, LEAST_INWARD * half[others[k]]), 1.5 * half[others[k]]);
        profiles[k].outward = OUTWARD * reach;
        profiles[k].steps_per_m = STEPS / (profiles[k].inward + profiles[k].outward);
        bounds[k] = half[others[k]] + profiles[k].outward;
    }
    for (long first = 0; first < query.count; first += BATCH) {
        Crossing rays[BATCH];
        int count = cross_plane(&query, sensor, axis, bounds, &query.rays[4 * first], lesser(query.count - first, BATCH), rays);
        for (int index = 0; index < count; index++) {
            add_to_face(face, levels, &query, axis, &rays[index]);
            if (cosine > EDGE_COSINE) add_to_edges(profiles, &query, axis, &rays[index]);
        }
    }
    face->core = densest_third(levels) * 2 * query.gate / LEVELS;
    for (int i = 0; i < TILES; i++)
        for (int j = 0; j < TILES; j++) finish_tile(&face->tiles[i][j], face->side, half[axis], axis);
    for (int k = 0; k < 2; k++)
        for (int end = 0; end < 2; end++) {
            double lean = ((2 * end - 1) * sensor[others[k]] - half[others[k]]) / standoff;
            for (int stretch = 0; stretch < STRETCHES; stretch++)
                face->edges[k][end][stretch] = read_profile(profiles[k].steps[end][stretch], &profiles[k], &query, lean);
        }
}

/* Fills three `faces`, which must be zeroed, for each of the `queries`. */
void observe(int count, const Query *queries, Face *faces)
{
    for (int index = 0; index < count; index++) {
        const Query *query = &queries[index];
        double sensor[3] = {0};
        for (int i = 0; i < 3; i++)
            for (int j = 0; j < 3; j++) sensor[i] -= query->rotation[j][i] * query->center[j];
        for (int axis = 0; axis < 3; axis++) observe_face(*query, sensor, axis, &faces[3 * index + axis]);
    }
}
