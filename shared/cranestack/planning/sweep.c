/* Lower bounds on the distance between obstacles and everything that a tool sweeps along a spline.
 *
 * Tool parts and obstacles are upright boxes, eight doubles each: x, y, z, cos and sin of the yaw, and
 * three half sizes. A piece of the spline is three Bezier points (x, y, z, yaw) and stays in their hull,
 * so projecting those points on a separating axis bounds the whole piece, not samples of it.
 */
#include <math.h>

static inline double lesser(double a, double b) { return a < b ? a : b; }
static inline double greater(double a, double b) { return a > b ? a : b; }

typedef struct { double low, high; } Interval;

static inline Interval hull(double a, double b, double c)
{
    return (Interval){lesser(a, lesser(b, c)), greater(a, greater(b, c))};
}

/* The gap along (ax, ay) between a piece, shifted by (dx, dy), and the origin, less `reach`. */
static inline double gap_along(const double *p, double dx, double dy, double ax, double ay, double reach)
{
    Interval along = hull(p[0] * ax + p[1] * ay, p[4] * ax + p[5] * ay, p[8] * ax + p[9] * ay);
    double shift = dx * ax + dy * ay;
    return greater(along.low + shift, -along.high - shift) - reach;
}

/* For each of `paths` splines of `pieces` pieces: `shortfall` sums by how much the gaps miss `needed`
 * (one value per piece), and `least` is the smallest gap, or `horizon` if none is smaller. */
void sweep(int paths, int pieces, const double *points, const double *needed, int part_count,
           const double *parts, int obstacle_count, const double *obstacles, double horizon,
           double *shortfall, double *least)
{
    double radius = 0, part_radius[part_count];
    Interval height = {INFINITY, -INFINITY};
    for (int k = 0; k < part_count; k++) {
        const double *part = parts + 8 * k;
        part_radius[k] = sqrt(part[0] * part[0] + part[1] * part[1]) + sqrt(part[5] * part[5] + part[6] * part[6]);
        radius = greater(radius, part_radius[k]);
        height = (Interval){lesser(height.low, part[2] - part[7]), greater(height.high, part[2] + part[7])};
    }
    for (int m = 0; m < paths; m++) {
        shortfall[m] = 0;
        least[m] = horizon;
        for (int j = 0; j < pieces; j++) {
            const double *p = points + 4 * (m * (2 * pieces + 1) + 2 * j);
            Interval z = hull(p[2], p[6], p[10]), yaw = hull(p[3], p[7], p[11]);
            double far = greater(horizon, needed[j]), turn = (yaw.high - yaw.low) / 2, c = 0, s = 0;
            for (const double *o = obstacles; o < obstacles + 8 * obstacle_count; o += 8) {
                if (z.low + height.low - o[2] - o[7] >= far
                    || gap_along(p, -o[0], -o[1], o[3], o[4], o[5] + radius) >= far
                    || gap_along(p, -o[0], -o[1], -o[4], o[3], o[6] + radius) >= far)
                    continue;
                if (c == 0 && s == 0) {
                    c = cos(yaw.low + turn);
                    s = sin(yaw.low + turn);
                }
                for (int k = 0; k < part_count; k++) {
                    const double *t = parts + 8 * k;
                    double gap = greater(z.low + t[2] - o[2], o[2] - z.high - t[2]) - t[7] - o[7];
                    if (gap >= far)
                        continue;
                    double dx = c * t[0] - s * t[1] - o[0], dy = s * t[0] + c * t[1] - o[1];
                    double tc = c * t[3] - s * t[4], ts = s * t[3] + c * t[4];
                    double with = fabs(tc * o[3] + ts * o[4]), across = fabs(ts * o[3] - tc * o[4]);
                    double arc = turn * part_radius[k];
                    gap = greater(gap, gap_along(p, dx, dy, o[3], o[4], o[5] + with * t[5] + across * t[6] + arc));
                    gap = greater(gap, gap_along(p, dx, dy, -o[4], o[3], o[6] + across * t[5] + with * t[6] + arc));
                    if (gap >= far)
                        continue;
                    gap = greater(gap, gap_along(p, dx, dy, tc, ts, t[5] + with * o[5] + across * o[6] + arc));
                    gap = greater(gap, gap_along(p, dx, dy, -ts, tc, t[6] + across * o[5] + with * o[6] + arc));
                    shortfall[m] += greater(0, needed[j] - gap);
                    least[m] = lesser(least[m], gap);
                }
            }
        }
    }
}
