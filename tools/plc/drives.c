#include "drives.h"

#include <math.h>
#include <string.h>

/* The position loop's gain, as a share of 1 / (dead time + lag): low enough not to ring. */
static const double LOOP_SHARE = 0.3;
/* The slope with which a valve's command crosses the dead band. A jump would make the valve chatter. */
static const double DEAD_BAND_RAMP = 5;

/* A first-order filter with the time constant T turns q + T q' back into q. */
void drives_lead(const Receiver *r, double *position, double *velocity)
{
    for (int j = 0; j < r->joints; j++) {
        position[j] = r->position[j] + r->trims[EXTRA_LAG][j] * r->velocity[j];
        velocity[j] = r->velocity[j] + r->trims[EXTRA_LAG][j] * r->acceleration[j];
    }
}

int valves_start(ValveLoop *loop, const Receiver *r, double dead_time, double lag)
{
    double dead_cycles = floor(dead_time / r->period + 0.5);
    if (!(dead_time >= 0 && lag >= 0 && dead_time + lag > 0 && dead_cycles <= MAX_DEAD_CYCLES)) return 0;
    loop->lag = lag;
    loop->gain = LOOP_SHARE / (dead_time + lag);
    loop->dead_cycles = (int)dead_cycles;
    loop->oldest = 0;
    for (int i = 0; i < loop->dead_cycles; i++) memcpy(loop->past_positions[i], r->position, sizeof r->position);
    return 1;
}

/* The joints should be where the reference was a dead time ago, since nothing newer has reached them yet. */
void valves_command(ValveLoop *loop, const Receiver *r, const double *measured_position, double *speed)
{
    const double *expected = loop->dead_cycles ? loop->past_positions[loop->oldest] : r->position;
    for (int j = 0; j < r->joints; j++) {
        double lead = (loop->lag + r->trims[EXTRA_LAG][j]) * r->acceleration[j];
        double wanted = r->velocity[j] + lead + loop->gain * (expected[j] - measured_position[j]);
        double dead_band = r->trims[DEAD_BAND][j];
        double across_dead_band = fmax(-dead_band, fmin(DEAD_BAND_RAMP * wanted, dead_band));
        speed[j] = wanted / (1 + r->trims[GAIN_ERROR][j]) + across_dead_band;
    }
    if (!loop->dead_cycles) return;
    memcpy(loop->past_positions[loop->oldest], r->position, sizeof r->position);
    loop->oldest = (loop->oldest + 1) % loop->dead_cycles;
}
