#include "drives.h"

#include <string.h>

#include "arithmetic.h"

/* The position loop's gain, as a share of 1 / (dead time + lag): low enough not to ring. */
static const double LOOP_SHARE = 0.3;
/* The slope with which a valve's command crosses the dead band. A jump would make the valve chatter. */
static const double DEAD_BAND_RAMP = 5;

/* A first-order filter with the time constant T turns q + T q' back into q. */
void drives_lead(const Receiver *r, double *position, double *velocity)
{
    for (int j = 0; j < r->joints; j++) {
        position[j] = r->position[j];
        if (is_finite(&position[j])) position[j] += r->trims[EXTRA_LAG][j] * r->velocity[j];
        velocity[j] = r->velocity[j] + r->trims[EXTRA_LAG][j] * r->acceleration[j];
    }
}

int valves_start(ValveLoop *loop, const Receiver *r, double dead_time, double lag)
{
    if (!is_finite(&dead_time) || !is_finite(&lag) || dead_time < 0 || lag < 0 || dead_time + lag == 0) return 0;
    if (dead_time >= (MAX_DEAD_CYCLES + 0.5) * r->period) return 0;
    loop->lag = lag;
    loop->gain = LOOP_SHARE / (dead_time + lag);
    loop->dead_cycles = (int)rounded(dead_time / r->period);
    loop->oldest = 0;
    for (int i = 0; i < loop->dead_cycles; i++) memcpy(loop->past_positions[i], r->position, sizeof r->position);
    return 1;
}

/* The joints should be where the reference was a dead time ago, since nothing newer has reached them yet. */
void valves_command(ValveLoop *loop, const Receiver *r, const double *measured_position, double *speed)
{
    const double *expected = loop->dead_cycles ? loop->past_positions[loop->oldest] : r->position;
    for (int j = 0; j < r->joints; j++) {
        speed[j] = 0;
        if (!is_finite(&measured_position[j]) || !is_finite(&expected[j])) continue;
        double lead = (loop->lag + r->trims[EXTRA_LAG][j]) * r->acceleration[j];
        double wanted = r->velocity[j] + lead + loop->gain * (expected[j] - measured_position[j]);
        double dead_band = r->trims[DEAD_BAND][j];
        double across_dead_band = within(DEAD_BAND_RAMP * wanted, dead_band);
        speed[j] = wanted / (1 + r->trims[GAIN_ERROR][j]) + across_dead_band;
    }
    if (!loop->dead_cycles) return;
    memcpy(loop->past_positions[loop->oldest], r->position, sizeof r->position);
    loop->oldest = (loop->oldest + 1) % loop->dead_cycles;
}
