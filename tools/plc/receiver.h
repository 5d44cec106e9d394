/* The joint controller's end of the link, in plain C99: a reference to port to a PLC. See docs/protocol.md.
 * It allocates nothing, calls no system function and needs no math library. It assumes a little-endian machine. */
#ifndef CRANESTACK_RECEIVER_H
#define CRANESTACK_RECEIVER_H

#include <stddef.h>
#include <stdint.h>

enum { MAX_JOINTS = 16, MAX_BYTES = 1472, MAX_VALUES = 358, MAX_WAITING = 20, PAST_SESSIONS = 16 };

typedef enum {
    ACCEPTED, WRONG_LENGTH, NOT_OURS, OTHER_VERSION, CORRUPT, OTHER_JOINTS, ZERO_STEP, NOT_FINITE, STALE,
    PAST_LIMITS, ANOTHER_SENDER, REPEATED, OUT_OF_ORDER, VERDICTS
} Verdict;

/* The flags of a state datagram. */
enum { BRAKING = 1, SPEAKS_VERSION_2 = 2, DRIVES_OFF = 4, FOLLOWING_ERROR = 8, OUT_OF_STEP = 16 };

/* The rows of the trims, as in docs/protocol.md. drives.h has the laws that use them. */
enum { EXTRA_LAG, GAIN_ERROR, DEAD_BAND, TRIM_ROWS };

typedef struct {
    int version;
    uint32_t sequence;
    double position[MAX_JOINTS], velocity[MAX_JOINTS]; /* at `start`; version 2 only */
    double start, step;
    int knots;
    float values[MAX_VALUES];
} Command;

/* Zero it. Then fill in the members down to `position`, which starts as the measured one, and the three that begin
 * with `following_`, which `cranestack rig` prints. SI units. */
typedef struct {
    int joints;
    double period;
    double lower[MAX_JOINTS], upper[MAX_JOINTS], speed_limit[MAX_JOINTS], acceleration_limit[MAX_JOINTS];
    double position[MAX_JOINTS], velocity[MAX_JOINTS], acceleration[MAX_JOINTS]; /* the servo's reference */
    int braking;
    uint32_t counts[VERDICTS];
    double following_limit[MAX_JOINTS]; /* 0 leaves a joint unwatched */
    double following_delay, following_anticipation;
    double trims[TRIM_ROWS][MAX_JOINTS]; /* those of the newest command that had any */

    int has_session, past_count, waiting_count;
    uint32_t session, sequence, past[PAST_SESSIONS];
    double heard;
    Command active, waiting[MAX_WAITING];
    int version, status, stopped_joint;
    uint16_t stops;
    double transit, stopped_until, target_position[MAX_JOINTS], target_velocity[MAX_JOINTS];
} Receiver;

/* For each datagram. `now` is the controller's clock in seconds. */
Verdict receiver_take(Receiver *r, const uint8_t *data, size_t size, double now);

/* Once a period, before `receiver_cycle`, with the measured joints. It stops on a following error, and keeps the
 * reference on the joints while the drives are off. A receiver that never calls it offers only version 1. */
void receiver_measure(Receiver *r, double now, const double *position, const double *velocity, int drives_on);

/* Once a period. */
void receiver_cycle(Receiver *r, double now);

/* Writes a state datagram of the measured joints to `data`, and returns its size. */
size_t receiver_state(const Receiver *r, uint32_t session, uint32_t sequence, double now, const double *position,
                      const double *velocity, uint8_t *data);

/* The same, and in version 2 it ends with the drives: each one's measured `effort`, and the `drive_command` that it
 * was last given. That end is left off while one of these is not finite, so that the joints still get through. */
size_t receiver_state_with_drives(const Receiver *r, uint32_t session, uint32_t sequence, double now,
                                  const double *position, const double *velocity, const double *effort,
                                  const double *drive_command, uint8_t *data);

#endif
