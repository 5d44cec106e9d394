#include "receiver.h"

#include <float.h>
#include <string.h>

#include "arithmetic.h"

typedef struct {
    char magic[4];
    uint16_t version, joints;
    uint32_t session, sequence;
    int64_t time_ns;
    uint32_t step_ns_or_command;
    uint16_t knots_or_flags, lead_or_transit_ms;
} Header;

/* The optional end of a version 2 command, row by row. `count` is 0 without one. */
typedef struct {
    size_t count;
    float values[TRIM_ROWS * MAX_JOINTS];
} Trims;

static const double MAX_SKEW = 0.25, SESSION_SILENCE = 0.1, LIMIT_TOLERANCE = 1.001;
static const double MAX_LEAD = 0.5, JOIN_STEPS = 2, BLEND_STEPS = 4, FOLLOWING_STOP_TIME = 0.5;
/* The largest trims. That of the dead band is a share of the joint's speed limit. */
static const double LONGEST_EXTRA_LAG = 0.25, LARGEST_GAIN_ERROR = 0.6, WIDEST_DEAD_BAND = 0.1;
static const double FLOAT_ROUNDING = 1e-6;

static uint32_t crc32(const uint8_t *data, size_t size)
{
    uint32_t crc = 0xFFFFFFFFu;
    while (size--) {
        crc ^= *data++;
        for (int bit = 0; bit < 8; bit++)
            crc = (crc >> 1) ^ (crc & 1 ? 0xEDB88320u : 0);
    }
    return ~crc;
}

/* With the padding and the checksum. */
static size_t sealed_size(size_t body) { return (sizeof(Header) + body + 4 + 7) / 8 * 8; }

static int is_newer(uint32_t sequence, uint32_t other)
{
    return sequence != other && (uint32_t)(sequence - other) < 0x80000000u;
}

static Verdict decode(const Receiver *r, const uint8_t *data, size_t size, Header *h, Command *c, Trims *trims)
{
    uint32_t checksum;
    if (size < sealed_size(0) || size > MAX_BYTES) return WRONG_LENGTH;
    memcpy(h, data, sizeof *h);
    memcpy(&checksum, data + size - 4, 4);
    if (memcmp(h->magic, "CSCM", 4)) return NOT_OURS;
    if (h->version != 1 && h->version != 2) return OTHER_VERSION;
    if (checksum != crc32(data, size - 4)) return CORRUPT;
    if (h->joints != r->joints) return OTHER_JOINTS;
    if (h->step_ns_or_command == 0) return ZERO_STEP;
    size_t count = (size_t)h->knots_or_flags * h->joints;
    size_t vector = h->version == 2 ? 8 * (size_t)h->joints : 0;
    size_t body = 2 * vector + 4 * count;
    trims->count = h->version == 2 && size != sealed_size(body) ? TRIM_ROWS * (size_t)h->joints : 0;
    if (count > MAX_VALUES || size != sealed_size(body + 4 * trims->count)) return WRONG_LENGTH;
    memset(c, 0, sizeof *c);
    c->version = h->version;
    c->sequence = h->sequence;
    c->start = h->time_ns / 1e9;
    c->step = h->step_ns_or_command / 1e9;
    c->knots = h->knots_or_flags;
    memcpy(c->position, data + sizeof *h, vector);
    memcpy(c->velocity, data + sizeof *h + vector, vector);
    memcpy(c->values, data + sizeof *h + 2 * vector, 4 * count);
    memcpy(trims->values, data + sizeof *h + body, 4 * trims->count);
    for (size_t i = 0; i < trims->count; i++)
        if (!is_finite_float(&trims->values[i])) return NOT_FINITE;
    for (size_t i = 0; i < count; i++)
        if (!is_finite_float(&c->values[i])) return NOT_FINITE;
    for (int j = 0; j < r->joints; j++)
        if (!is_finite(&c->position[j]) || !is_finite(&c->velocity[j])) return NOT_FINITE;
    return ACCEPTED;
}

/* In version 2 it is never too late to brake. */
static Verdict vet(const Receiver *r, const Command *c, double now)
{
    double early = c->start - now;
    if (c->version == 1 ? magnitude(early) > MAX_SKEW : early > MAX_LEAD || (c->knots && -early > MAX_SKEW))
        return STALE;
    for (int i = 0; i < c->knots * r->joints; i++)
        if (magnitude(c->values[i]) / r->acceleration_limit[i % r->joints] > LIMIT_TOLERANCE) return PAST_LIMITS;
    return ACCEPTED;
}

static Verdict vet_trims(const Receiver *r, const Trims *trims)
{
    for (size_t i = 0; i < trims->count; i++) {
        size_t row = i / r->joints;
        double limits[] = {LONGEST_EXTRA_LAG, LARGEST_GAIN_ERROR, WIDEST_DEAD_BAND * r->speed_limit[i % r->joints]};
        if (magnitude(trims->values[i]) > (1 + FLOAT_ROUNDING) * limits[row]) return PAST_LIMITS;
        if (row == DEAD_BAND && trims->values[i] < 0) return PAST_LIMITS;
    }
    return ACCEPTED;
}

static Verdict admit(Receiver *r, const Header *h, double now)
{
    if (r->has_session && h->session != r->session) {
        if (now - r->heard < SESSION_SILENCE) return ANOTHER_SENDER;
        for (int i = 0; i < r->past_count && i < PAST_SESSIONS; i++)
            if (r->past[i] == h->session) return ANOTHER_SENDER;
        r->past[r->past_count++ % PAST_SESSIONS] = r->session;
    } else if (r->has_session) {
        if (h->sequence == r->sequence) return REPEATED;
        if (!is_newer(h->sequence, r->sequence)) return OUT_OF_ORDER;
    }
    r->has_session = 1;
    r->session = h->session;
    r->sequence = h->sequence;
    r->heard = now;
    return ACCEPTED;
}

static void queue_newest(Receiver *r, const Command *c, const Trims *trims)
{
    for (size_t i = 0; i < trims->count; i++) r->trims[i / r->joints][i % r->joints] = trims->values[i];
    while (r->waiting_count == MAX_WAITING || (r->waiting_count && r->waiting[r->waiting_count - 1].start >= c->start))
        r->waiting_count--;
    r->waiting[r->waiting_count++] = *c;
    r->version = c->version;
}

/* A command that a later one overtook on the way is still good until that one begins. */
static Verdict queue_overtaken(Receiver *r, const Command *c)
{
    int place = r->waiting_count;
    while (place && is_newer(r->waiting[place - 1].sequence, c->sequence)) place--;
    const Command *before = place ? &r->waiting[place - 1] : &r->active;
    int follows = !before->version || (is_newer(c->sequence, before->sequence) && before->start < c->start);
    if (!follows || place == r->waiting_count || r->waiting_count == MAX_WAITING) return OUT_OF_ORDER;
    if (c->start >= r->waiting[place].start) return OUT_OF_ORDER;
    memmove(r->waiting + place + 1, r->waiting + place, (r->waiting_count++ - place) * sizeof(Command));
    r->waiting[place] = *c;
    return ACCEPTED;
}

Verdict receiver_take(Receiver *r, const uint8_t *data, size_t size, double now)
{
    Header header;
    Command command;
    Trims trims;
    Verdict verdict = decode(r, data, size, &header, &command, &trims);
    if (verdict == ACCEPTED && command.version == 2)
        r->transit = now - (command.start - header.lead_or_transit_ms / 1000.0);
    if (verdict == ACCEPTED) verdict = vet(r, &command, now);
    if (verdict == ACCEPTED) verdict = vet_trims(r, &trims);
    if (verdict == ACCEPTED) {
        int overtaken = r->has_session && header.session == r->session && is_newer(r->sequence, header.sequence);
        if (command.version == 2 && overtaken)
            verdict = queue_overtaken(r, &command);
        else if ((verdict = admit(r, &header, now)) == ACCEPTED)
            queue_newest(r, &command, &trims);
    }
    r->counts[verdict]++;
    return verdict;
}

static int is_at_rest(const Receiver *r)
{
    for (int j = 0; j < r->joints; j++)
        if (r->velocity[j] != 0) return 0;
    return 1;
}

/* The first joint that is past its following limit, or not finite; -1 if all follow. */
static int lagging_joint(const Receiver *r, const double *position, const double *velocity)
{
    for (int j = 0; j < r->joints; j++) {
        if (r->following_limit[j] <= 0) continue;
        if (!is_finite(&position[j]) || !is_finite(&velocity[j]) || !is_finite(&r->position[j])) return j;
        double error = r->position[j] - r->following_delay * r->velocity[j] - position[j];
        error += r->following_anticipation * (r->velocity[j] - velocity[j]);
        if (magnitude(error) > r->following_limit[j]) return j;
    }
    return -1;
}

static void reseed(Receiver *r, const double *position, const double *velocity, int moving)
{
    for (int j = 0; j < r->joints; j++) {
        if (is_finite(&position[j]) && is_finite(&velocity[j])) {
            r->position[j] = position[j];
            r->velocity[j] = moving ? velocity[j] : 0;
        }
    }
    r->active.knots = 0;
}

void receiver_measure(Receiver *r, double now, const double *position, const double *velocity, int drives_on)
{
    r->status = (r->status & ~DRIVES_OFF) | SPEAKS_VERSION_2;
    if (!drives_on) {
        r->status |= DRIVES_OFF;
        reseed(r, position, velocity, 0);
        return;
    }
    int stopped = r->status & FOLLOWING_ERROR;
    if (stopped && is_at_rest(r)) return; /* seeding it again and again would let a heavy load sink */
    int joint = lagging_joint(r, position, velocity);
    if (joint < 0) return;
    reseed(r, position, velocity, 1);
    if (!stopped) {
        r->status |= FOLLOWING_ERROR;
        r->stops++;
        r->stopped_joint = joint;
        r->stopped_until = now + FOLLOWING_STOP_TIME;
    }
}

static double stopping_time(const Receiver *r, const double *velocity)
{
    double time = 0;
    for (int j = 0; j < r->joints; j++) time = greater(time, magnitude(velocity[j]) / r->acceleration_limit[j]);
    return time;
}

static int runs_past_a_limit(const Receiver *r, const double *velocity)
{
    double coast = stopping_time(r, velocity) / 2 + r->period;
    for (int j = 0; j < r->joints; j++) {
        double stop = r->position[j] + velocity[j] * coast;
        if (magnitude(velocity[j]) > r->speed_limit[j]) return 1;
        if (velocity[j] > 0 ? stop > r->upper[j] : stop < r->lower[j]) return 1;
    }
    return 0;
}

/* Makes a version 2 command's trajectory at `now` the target, if the reference is near enough to join it. */
static int join(Receiver *r, const Command *c, double now)
{
    double position[MAX_JOINTS], velocity[MAX_JOINTS], reach = JOIN_STEPS * c->step;
    for (int j = 0; j < r->joints; j++) {
        position[j] = c->position[j];
        velocity[j] = c->velocity[j];
        for (int knot = 0; knot < c->knots - 1 && now - c->start > knot * c->step; knot++) {
            double span = lesser(c->step, now - c->start - knot * c->step);
            double acceleration = c->values[knot * r->joints + j];
            double jerk = (c->values[(knot + 1) * r->joints + j] - acceleration) / c->step;
            position[j] += span * (velocity[j] + span * (acceleration / 2 + span * jerk / 6));
            velocity[j] += span * (acceleration + span * jerk / 2);
        }
        if (magnitude(velocity[j] - r->velocity[j]) > r->acceleration_limit[j] * c->step) return 0;
        if (magnitude(position[j] - r->position[j]) > r->acceleration_limit[j] * reach * reach / 2) return 0;
    }
    memcpy(r->target_position, position, r->joints * sizeof(double));
    memcpy(r->target_velocity, velocity, r->joints * sizeof(double));
    return 1;
}

/* Makes a command the one in force, unless it would make the reference jump. */
static void take_over(Receiver *r, const Command *c, double now)
{
    if (!c->knots) {
        r->status &= ~OUT_OF_STEP;
        if (is_at_rest(r) && now >= r->stopped_until) r->status &= ~FOLLOWING_ERROR;
    } else if (r->status & (FOLLOWING_ERROR | DRIVES_OFF)) {
        return;
    } else if (c->version == 2) {
        r->status |= OUT_OF_STEP;
        if (!join(r, c, now)) return;
        r->status &= ~OUT_OF_STEP;
    }
    r->active = *c;
}

/* Adds a critically damped correction towards the target, within the limit, and advances the target. */
static double steer(Receiver *r, int j, double feedforward)
{
    double rate = 1 / (BLEND_STEPS * r->active.step);
    double position_gap = r->target_position[j] - r->position[j];
    double velocity_gap = r->target_velocity[j] - r->velocity[j];
    double wanted = feedforward + rate * (rate * position_gap + 2 * velocity_gap);
    r->target_position[j] += r->period * (r->target_velocity[j] + r->period * feedforward / 2);
    r->target_velocity[j] += r->period * feedforward;
    return within(wanted, r->acceleration_limit[j]);
}

/* A reference that was seeded with a failed measurement follows nothing, until `receiver_measure` seeds it anew. */
static int stands_unseeded(Receiver *r)
{
    int j = 0;
    while (j < r->joints && is_finite(&r->position[j])) j++;
    if (j == r->joints) return 0;
    memset(r->velocity, 0, sizeof r->velocity);
    memset(r->acceleration, 0, sizeof r->acceleration);
    r->waiting_count = r->active.knots = 0;
    r->braking = 1;
    return 1;
}

void receiver_cycle(Receiver *r, double now)
{
    if (stands_unseeded(r)) return;
    while (r->waiting_count && r->waiting[0].start <= now) {
        take_over(r, &r->waiting[0], now);
        memmove(r->waiting, r->waiting + 1, --r->waiting_count * sizeof(Command));
    }
    /* Version 2 takes the middle of the period, so that the target's velocity is the knots' exact integral. */
    int absolute = r->active.version == 2;
    double moment = absolute ? now + r->period / 2 : now;
    double velocity[MAX_JOINTS] = {0}, place = r->active.knots ? (moment - r->active.start) / r->active.step : 0;
    r->braking = !(place >= 0 && place < r->active.knots - 1);
    if (!r->braking) {
        const float *first = r->active.values + (int)place * r->joints, *second = first + r->joints;
        for (int j = 0; j < r->joints; j++) {
            double feedforward = first[j] + (place - (int)place) * ((double)second[j] - first[j]);
            r->acceleration[j] = absolute ? steer(r, j, feedforward) : feedforward;
            velocity[j] = r->velocity[j] + r->period * r->acceleration[j];
        }
        r->braking = runs_past_a_limit(r, velocity);
    }
    double duration = greater(r->period, stopping_time(r, r->velocity));
    for (int j = 0; j < r->joints; j++) {
        if (r->braking) {
            r->acceleration[j] = -r->velocity[j] / duration;
            velocity[j] = r->velocity[j] * (1 - r->period / duration);
        }
        r->position[j] += r->period * (absolute ? (r->velocity[j] + velocity[j]) / 2 : velocity[j]);
        r->velocity[j] = velocity[j];
    }
}

static int fits_a_float(const double *number) { return is_finite(number) && magnitude(*number) <= FLT_MAX; }

/* Fills `end` with the optional end of a state, and returns its size: 0 if a value is missing or not finite. */
static size_t drives_end(const Receiver *r, const double *effort, const double *drive_command, float *end)
{
    if (r->version != 2 || !effort || !drive_command) return 0;
    for (int j = 0; j < r->joints; j++) {
        if (!fits_a_float(&effort[j]) || !fits_a_float(&drive_command[j])) return 0;
        end[j] = (float)effort[j];
        end[r->joints + j] = (float)drive_command[j];
    }
    return 2 * sizeof(float) * r->joints;
}

size_t receiver_state(const Receiver *r, uint32_t session, uint32_t sequence, double now, const double *position,
                      const double *velocity, uint8_t *data)
{
    return receiver_state_with_drives(r, session, sequence, now, position, velocity, NULL, NULL, data);
}

size_t receiver_state_with_drives(const Receiver *r, uint32_t session, uint32_t sequence, double now,
                                  const double *position, const double *velocity, const double *effort,
                                  const double *drive_command, uint8_t *data)
{
    int version = r->version == 2 ? 2 : 1, vectors = 2 * version;
    uint16_t transit_ms = version == 2 ? (uint16_t)rounded(greater(0, lesser(1000 * r->transit, 0xFFFF))) : 0;
    Header header = {{'C', 'S', 'S', 'T'}, (uint16_t)version, (uint16_t)r->joints, session, sequence,
                     rounded(now * 1e9), r->sequence, (uint16_t)(r->status | (r->braking ? BRAKING : 0)), transit_ms};
    const double *parts[] = {position, velocity, r->position, r->velocity};
    uint16_t stops[] = {r->stops, (uint16_t)r->stopped_joint};
    float drives[2 * MAX_JOINTS];
    size_t drives_size = drives_end(r, effort, drive_command, drives);
    size_t part = 8 * (size_t)r->joints, body = vectors * part + (version == 2 ? sizeof stops : 0);
    size_t size = sealed_size(body + drives_size);
    memset(data, 0, size);
    memcpy(data, &header, sizeof header);
    for (int i = 0; i < vectors; i++) memcpy(data + sizeof header + i * part, parts[i], part);
    if (version == 2) memcpy(data + sizeof header + vectors * part, stops, sizeof stops);
    memcpy(data + sizeof header + body, drives, drives_size);
    uint32_t checksum = crc32(data, size - 4);
    memcpy(data + size - 4, &checksum, 4);
    return size;
}
