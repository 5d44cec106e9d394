/* Lower bounds on the distance between obstacles and everything that a tool sweeps along a spline.
 *
 * Tool parts and obstacles are upright boxes. Two such boxes are at least as far apart as their projections on any
 * axis, and five axes decide whether they overlap: the vertical, and the two level axes of each.
 *
 * A piece of the spline is three Bezier points and stays in their hull, so projecting those points on an axis bounds
 * the whole piece, not samples of it. The tool is taken at the piece's middle yaw, and widened by the arc through
 * which it turns from there. Lengths are in m and angles in rad.
 */
#include <math.h>

enum { PIECES_IN_A_STRETCH = 8 }; /* so many share one search for the obstacles near them */
static const double ROUNDING = 1e-9;

typedef struct { double x, y, z, yaw; } Pose;
typedef struct { double x, y; } Vector;
typedef struct { double low, high; } Interval;

/* As sweep.py packs it. `heading` is the box's x axis: the cosine and sine of its yaw. */
typedef struct {
    double x, y, z;
    Vector heading;
    double half_x, half_y, half_z;
} Box;

/* An upright cylinder about the grip point that holds the whole tool. */
typedef struct {
    double radius;
    Interval height;
} Cylinder;

/* The three Bezier points of a piece, their range of heights, and half of their range of yaws. */
typedef struct {
    const Pose *points;
    Interval z;
    double half_turn;
} Piece;

/* Unlike fmin and fmax, these compile to one instruction. */
static inline double lesser(double a, double b) { return a < b ? a : b; }
static inline double greater(double a, double b) { return a > b ? a : b; }

static inline Interval hull(double a, double b, double c)
{
    return (Interval){lesser(a, lesser(b, c)), greater(a, greater(b, c))};
}

static inline double project(double x, double y, Vector axis) { return x * axis.x + y * axis.y; }
static inline Vector left_of(Vector v) { return (Vector){-v.y, v.x}; }

static inline Vector rotated(Vector v, Vector heading)
{
    return (Vector){heading.x * v.x - heading.y * v.y, heading.y * v.x + heading.x * v.y};
}

/* The gap along `axis` between the origin and the piece moved by `shift`, less the `reach` of the shapes on both. */
static inline double gap_along(const Piece *piece, Vector shift, Vector axis, double reach)
{
    const Pose *p = piece->points;
    Interval along = hull(project(p[0].x, p[0].y, axis), project(p[1].x, p[1].y, axis), project(p[2].x, p[2].y, axis));
    double moved = project(shift.x, shift.y, axis);
    return greater(along.low + moved, -along.high - moved) - reach;
}

/* The broad phase: whether the whole tool stays at least `far` above the obstacle or beside it. */
static inline int stays_away(const Piece *piece, Cylinder tool, const Box *obstacle, double far)
{
    Vector shift = {-obstacle->x, -obstacle->y};
    return piece->z.low + tool.height.low - obstacle->z - obstacle->half_z >= far
        || gap_along(piece, shift, obstacle->heading, obstacle->half_x + tool.radius) >= far
        || gap_along(piece, shift, left_of(obstacle->heading), obstacle->half_y + tool.radius) >= far;
}

/* The gap between a part and an obstacle over a piece. The search ends at the first axes that show it to be `far`. */
static inline double part_gap(const Piece *piece, Vector tool_heading, const Box *part, double part_radius,
                              const Box *obstacle, double far)
{
    double above = piece->z.low + part->z - obstacle->z;
    double below = obstacle->z - piece->z.high - part->z;
    double gap = greater(above, below) - part->half_z - obstacle->half_z;
    if (gap >= far)
        return gap;

    Vector center = rotated((Vector){part->x, part->y}, tool_heading);
    Vector shift = {center.x - obstacle->x, center.y - obstacle->y};
    Vector heading = rotated(part->heading, tool_heading);
    /* The cosine and the sine of the angle between the two boxes, without their signs. */
    double aligned = fabs(heading.x * obstacle->heading.x + heading.y * obstacle->heading.y);
    double crossed = fabs(heading.y * obstacle->heading.x - heading.x * obstacle->heading.y);
    double arc = piece->half_turn * part_radius;

    double reach_x = obstacle->half_x + aligned * part->half_x + crossed * part->half_y + arc;
    double reach_y = obstacle->half_y + crossed * part->half_x + aligned * part->half_y + arc;
    gap = greater(gap, gap_along(piece, shift, obstacle->heading, reach_x));
    gap = greater(gap, gap_along(piece, shift, left_of(obstacle->heading), reach_y));
    if (gap >= far)
        return gap;

    reach_x = part->half_x + aligned * obstacle->half_x + crossed * obstacle->half_y + arc;
    reach_y = part->half_y + crossed * obstacle->half_x + aligned * obstacle->half_y + arc;
    gap = greater(gap, gap_along(piece, shift, heading, reach_x));
    return greater(gap, gap_along(piece, shift, left_of(heading), reach_y));
}

/* Returns the cylinder round all `parts`, and fills in how far each reaches from the grip's vertical axis. */
static Cylinder bound_tool(int part_count, const Box *parts, double *part_radii)
{
    Cylinder tool = {0, {INFINITY, -INFINITY}};
    for (int k = 0; k < part_count; k++) {
        const Box *part = &parts[k];
        double to_center = sqrt(part->x * part->x + part->y * part->y);
        double to_corner = sqrt(part->half_x * part->half_x + part->half_y * part->half_y);
        part_radii[k] = to_center + to_corner;
        tool.radius = greater(tool.radius, part_radii[k]);
        tool.height.low = lesser(tool.height.low, part->z - part->half_z);
        tool.height.high = greater(tool.height.high, part->z + part->half_z);
    }
    return tool;
}

/* Lists the obstacles that the tool may come within `far` of while the grip is among `points`, and counts them. */
static int gather_near(const Pose *points, int point_count, Cylinder tool, double far, int obstacle_count,
                       const Box *obstacles, const Box **near)
{
    Interval x = {INFINITY, -INFINITY}, y = x;
    double lowest = INFINITY;
    for (const Pose *p = points; p < points + point_count; p++) {
        x = (Interval){lesser(x.low, p->x), greater(x.high, p->x)};
        y = (Interval){lesser(y.low, p->y), greater(y.high, p->y)};
        lowest = lesser(lowest, p->z);
    }
    Vector half = {(x.high - x.low) / 2, (y.high - y.low) / 2};
    int count = 0;
    for (const Box *obstacle = obstacles; obstacle < obstacles + obstacle_count; obstacle++) {
        Vector offset = {x.low + half.x - obstacle->x, y.low + half.y - obstacle->y};
        Vector heading = obstacle->heading;
        double along = fabs(project(offset.x, offset.y, heading)) - half.x * fabs(heading.x) - half.y * fabs(heading.y);
        double across = fabs(project(offset.x, offset.y, left_of(heading))) - half.x * fabs(heading.y)
                      - half.y * fabs(heading.x);
        double beside = greater(along - obstacle->half_x, across - obstacle->half_y) - tool.radius;
        double above = lowest + tool.height.low - obstacle->z - obstacle->half_z;
        if (!(greater(beside, above) >= far))
            near[count++] = obstacle;
    }
    return count;
}

/* Each path has 2 * piece_count + 1 `points`, as neighbouring pieces share one. For each path, `shortfall` sums by
 * how much the gaps miss `needed` (one value per piece), and `least` is the smallest gap, or `horizon` if none is
 * smaller. The `parts` are in the grip frame, and the `obstacles` in the base frame. */
void sweep(int path_count, int piece_count, const Pose *points, const double *needed, int part_count,
           const Box *parts, int obstacle_count, const Box *obstacles, double horizon,
           double *shortfall, double *least)
{
    double part_radii[part_count];
    Cylinder tool = bound_tool(part_count, parts, part_radii);
    const Box *near[obstacle_count + 1];
    int near_count = 0;
    double farthest = horizon;
    for (int j = 0; j < piece_count; j++)
        farthest = greater(farthest, needed[j]);
    for (int path = 0; path < path_count; path++) {
        shortfall[path] = 0;
        least[path] = horizon;
        for (int j = 0; j < piece_count; j++) {
            const Pose *p = &points[path * (2 * piece_count + 1) + 2 * j];
            if (j % PIECES_IN_A_STRETCH == 0) {
                int pieces = lesser(PIECES_IN_A_STRETCH, piece_count - j);
                near_count = gather_near(p, 2 * pieces + 1, tool, farthest + ROUNDING, obstacle_count, obstacles, near);
            }
            Interval yaw = hull(p[0].yaw, p[1].yaw, p[2].yaw);
            Piece piece = {p, hull(p[0].z, p[1].z, p[2].z), (yaw.high - yaw.low) / 2};
            /* A gap this wide changes neither result. */
            double far = greater(horizon, needed[j]);
            /* Most pieces are far from everything, and never need a sine and a cosine. */
            Vector heading = {0, 0};
            int has_heading = 0;
            for (int n = 0; n < near_count; n++) {
                const Box *obstacle = near[n];
                if (stays_away(&piece, tool, obstacle, far))
                    continue;
                if (!has_heading) {
                    double middle_yaw = yaw.low + piece.half_turn;
                    heading = (Vector){cos(middle_yaw), sin(middle_yaw)};
                    has_heading = 1;
                }
                for (int k = 0; k < part_count; k++) {
                    double gap = part_gap(&piece, heading, &parts[k], part_radii[k], obstacle, far);
                    if (gap >= far)
                        continue;
                    shortfall[path] += greater(0, needed[j] - gap);
                    least[path] = lesser(least[path], gap);
                }
            }
        }
    }
}
