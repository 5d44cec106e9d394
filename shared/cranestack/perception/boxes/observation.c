/* What the rays of a scan say about supposed boxes.
 *
 * A box shows the sensor three faces at most, one across each of its axes. A ray that crosses the plane of a face
 * has its return ON that plane, BEHIND it, or BEFORE it. Within the face, those returns support it, refute it, or
 * say nothing. Across an edge, the change from ON to something else tells where the real face ends, and how.
 *
 * All is in the box's frame, in m. observation.py mirrors the structs and documents their fields.
 */
#include <math.h>
#include <string.h>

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
#define FIRST_STEPS 3     /* So many occupied steps past a face's end decide what lies there. */

enum { HIDDEN, DROP, SEAM, OPEN, CONTACT, FLUSH };

typedef struct { double rotation[3][3], center[3], half[3], gate, tolerance, noise_gate, reach, margin, spacing; const float *rays; long count; } Query;
typedef struct { double count, point[3], scatter, touching; } Tile;
typedef struct { double kind, last_on, first_off, depth; } Stretch;
typedef struct { double side, cosine, on, behind, before, core; Tile tiles[TILES][TILES]; Stretch edges[2][2][STRETCHES]; } Face;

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
 * The edge `is_far` if the sensor cannot see the side beyond it. */
static Stretch read_profile(const Step *steps, const Profiles *profiles, const Query *query, int is_far)
{
    int last = -1, balance = 0, best = 0;
    for (int index = 0; index < STEPS; index++) {
        balance += steps[index].on - steps[index].behind - steps[index].before;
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
    if (behind > before && is_far && last >= 0 && found.depth < LEAST_DROP * query->tolerance) {
        /* This is no step, but the noise or a neighbour that is a little lower. */
        if (furthest >= STEPS - STEPS / 6) return find_seam(steps, profiles, profiles->outward);
    } else if (behind > before) {
        found.kind = DROP;
        /* Sensors smear a step. Returns on the upper half of the slope may belong to either side. */
        int index = last + 1;
        double halfway = is_far ? found.depth / 2 : 0;
        while (index < STEPS - 1 && !(steps[index].depth > halfway * steps[index].behind)) index++;
        if (steps[index].behind) found.first_off = steps[index].first_off;
    } else if (before && last >= 0) {
        found.kind = lowest < 2 * query->tolerance + 2 * query->spacing ? CONTACT : HIDDEN;
    }
    return found;
}

static void add_to_face(Face *face, int *levels, const Query *query, int axis, const double *point, const double *crossing,
                        double height)
{
    const double *half = query->half;
    int tile[2], is_within = 1;
    for (int k = 0; k < 2; k++) {
        int other = (axis + 1 + k) % 3;
        double inner = greater(half[other] - query->margin, half[other] / 2);
        if (fabs(crossing[k]) >= inner) return;
        tile[k] = lesser((crossing[k] / inner + 1) * TILES / 2, TILES - 1);
        is_within &= fabs(point[other]) < inner;
    }
    if (height < -query->tolerance) face->behind++;
    else if (height > query->tolerance || !is_within) face->before++;
    else face->on++;
    Tile *sums = &face->tiles[tile[0]][tile[1]];
    sums->touching += height > query->tolerance && height < 2 * query->tolerance + query->spacing;
    if (fabs(height) > query->gate || !is_within) return;
    levels[(int)lesser((height / query->gate + 1) * LEVELS / 2, LEVELS - 1)]++;
    sums->count++;
    for (int i = 0; i < 3; i++) sums->point[i] += point[i];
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

static void finish_tile(Tile *tile, double plane, int axis)
{
    if (!tile->count) return;
    for (int i = 0; i < 3; i++) tile->point[i] /= tile->count;
    double height = tile->point[axis] - plane;
    tile->scatter = sqrt(greater(tile->scatter - tile->count * height * height, 0) / greater(tile->count - 1, 1));
}

static void observe_face(Query about_face, const double *sensor, int axis, Face *face)
{
    const Query *query = &about_face;
    const double *half = query->half;
    const int others[2] = {(axis + 1) % 3, (axis + 2) % 3};
    face->side = sensor[axis] < 0 ? -1 : 1;
    double standoff = fabs(sensor[axis]) - half[axis];
    double cosine = standoff / hypot(standoff, hypot(sensor[others[0]], sensor[others[1]]));
    if (!(cosine > FACE_COSINE)) return;
    face->cosine = cosine;
    /* The noise is along the rays, so a slanted face has less of it across itself. */
    about_face.gate = greater(query->gate, query->noise_gate * cosine);
    about_face.tolerance = greater(query->tolerance, query->gate);
    double clearance = greater(query->tolerance, query->noise_gate);

    int levels[LEVELS] = {0};
    Profiles profiles[2];
    memset(profiles, 0, sizeof profiles);
    for (int k = 0; k < 2; k++) {
        double ray_pitch = query->spacing * hypot(standoff, sensor[others[k]]) / standoff;
        double reach = greater(query->reach, 2 * ray_pitch);
        profiles[k].inward = lesser(greater(reach, LEAST_INWARD * half[others[k]]), 1.5 * half[others[k]]);
        profiles[k].ray_pitch = ray_pitch;
        profiles[k].outward = OUTWARD * reach;
        profiles[k].steps_per_m = STEPS / (profiles[k].inward + profiles[k].outward);
    }
    for (long index = 0; index < query->count; index++) {
        const float *ray = &query->rays[4 * index];
        double point[3], crossing[2];
        for (int i = 0; i < 3; i++)
            point[i] = sensor[i] + ray[0] * query->rotation[0][i] + ray[1] * query->rotation[1][i] + ray[2] * query->rotation[2][i];
        double height = face->side * point[axis] - half[axis];
        if (height >= standoff) continue;
        double share = standoff / (standoff - height);
        int is_near = 1;
        for (int k = 0; k < 2; k++) {
            crossing[k] = sensor[others[k]] + share * (point[others[k]] - sensor[others[k]]);
            is_near &= fabs(crossing[k]) < half[others[k]] + profiles[k].outward;
        }
        if (!is_near) continue;
        if (ray[3]) height = INFINITY; /* The crane's own returns only hide. */
        add_to_face(face, levels, query, axis, point, crossing, height);
        for (int k = 0; k < 2 && cosine > EDGE_COSINE; k++) {
            double used = USED_LENGTH * half[others[1 - k]];
            if (fabs(crossing[1 - k]) >= used) continue;
            if (fabs(height) <= query->tolerance && fabs(point[others[1 - k]]) >= greater(half[others[1 - k]] - clearance, used / 2)) continue;
            int stretch = lesser((crossing[1 - k] / used + 1) * STRETCHES / 2, STRETCHES - 1);
            for (int end = 0; end < 2; end++) {
                double sign = 2 * end - 1, edge = half[others[k]];
                add_to_profile(&profiles[k], end, stretch, sign * crossing[k] - edge, sign * point[others[k]] - edge,
                               height, query->tolerance);
            }
        }
    }
    face->core = densest_third(levels) * 2 * query->gate / LEVELS;
    for (int i = 0; i < TILES; i++)
        for (int j = 0; j < TILES; j++) finish_tile(&face->tiles[i][j], face->side * half[axis], axis);
    for (int k = 0; k < 2; k++)
        for (int end = 0; end < 2; end++) {
            int is_far = (2 * end - 1) * sensor[others[k]] < half[others[k]];
            for (int stretch = 0; stretch < STRETCHES; stretch++)
                face->edges[k][end][stretch] = read_profile(profiles[k].steps[end][stretch], &profiles[k], query, is_far);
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
