/* What the joint controller asks of its drives, so that the joints follow the receiver's reference. The laws undo
 * each drive's lag, gain error and dead band by the trims that the workstation sends. See docs/protocol.md. */
#ifndef CRANESTACK_DRIVES_H
#define CRANESTACK_DRIVES_H

#include "receiver.h"

enum { MAX_DEAD_CYCLES = 1000 };

/* For drives that take positions. Once a period, after `receiver_cycle`: writes the position and velocity to give
 * them. The acceleration is the reference's. */
void drives_lead(const Receiver *r, double *position, double *velocity);

/* The position loop around hydraulic valves, which take speeds. */
typedef struct {
    double lag, gain;
    int dead_cycles, oldest;
    double past_positions[MAX_DEAD_CYCLES][MAX_JOINTS];
} ValveLoop;

/* Once, when the receiver has been filled in, with the rig file's `hydraulics` in seconds. Returns 0, and the loop
 * must not be used, if one is negative, both are zero, or the dead time is more than MAX_DEAD_CYCLES periods. */
int valves_start(ValveLoop *loop, const Receiver *r, double dead_time, double lag);

/* Once a period, after `receiver_cycle`, with the measured positions: writes the speeds to ask of the valves.
 * A joint whose position is not finite gets zero. */
void valves_command(ValveLoop *loop, const Receiver *r, const double *measured_position, double *speed);

#endif
