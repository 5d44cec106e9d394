#include "receiver.h"

#include <math.h>
#include <string.h>

typedef struct {
    char magic[4];
    uint16_t version, joints;
    uint32_t session, sequence;
    int64_t time_ns;
    uint32_t step_ns_or_command;
    uint16_t knots_or_flags, spare;
} Header;

static const double MAX_SKEW = 0.25, SESSION_SILENCE = 0.1, LIMIT_TOLERANCE = 1.001;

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

static Verdict decode(const Receiver *r, const uint8_t *data, size_t size, double now, Header *h, Command *c)
{
    uint32_t checksum;
    if (size < sealed_size(0) || size > MAX_BYTES) return WRONG_LENGTH;
    memcpy(h, data, sizeof *h);
    memcpy(&checksum, data + size - 4, 4);
    if (memcmp(h->magic, "CSCM", 4)) return NOT_OURS;
    if (h->version != 1) return OTHER_VERSION;
    if (checksum != crc32(data, size - 4)) return CORRUPT;
    if (h->joints != r->joints) return OTHER_JOINTS;
    if (h->step_ns_or_command == 0) return ZERO_STEP;
    size_t count = (size_t)h->knots_or_flags * h->joints;
    if (count > MAX_VALUES || size != sealed_size(4 * count)) return WRONG_LENGTH;
    c->start = h->time_ns / 1e9;
    c->step = h->step_ns_or_command / 1e9;
    c->knots = h->knots_or_flags;
    memcpy(c->values, data + sizeof *h, 4 * count);
    for (size_t i = 0; i < count; i++)
        if (!isfinite(c->values[i])) return NOT_FINITE;
    if (fabs(c->start - now) > MAX_SKEW) return STALE;
    for (size_t i = 0; i < count; i++)
        if (fabs(c->values[i]) / r->acceleration_limit[i % h->joints] > LIMIT_TOLERANCE) return PAST_LIMITS;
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
        if ((uint32_t)(h->sequence - r->sequence) >= 0x80000000u) return OUT_OF_ORDER;
    }
    r->has_session = 1;
    r->session = h->session;
    r->sequence = h->sequence;
    r->heard = now;
    return ACCEPTED;
}

Verdict receiver_take(Receiver *r, const uint8_t *data, size_t size, double now)
{
    Header header;
    Command command;
    Verdict verdict = decode(r, data, size, now, &header, &command);
    if (verdict == ACCEPTED) verdict = admit(r, &header, now);
    if (verdict == ACCEPTED) {
        while (r->waiting_count == MAX_WAITING
               || (r->waiting_count && r->waiting[r->waiting_count - 1].start >= command.start))
            r->waiting_count--;
        r->waiting[r->waiting_count++] = command;
    }
    r->counts[verdict]++;
    return verdict;
}

static double stopping_time(const Receiver *r, const double *velocity)
{
    double time = 0;
    for (int j = 0; j < r->joints; j++) time = fmax(time, fabs(velocity[j]) / r->acceleration_limit[j]);
    return time;
}

static int runs_past_a_limit(const Receiver *r, const double *velocity)
{
    double coast = stopping_time(r, velocity) / 2 + r->period;
    for (int j = 0; j < r->joints; j++) {
        double stop = r->position[j] + velocity[j] * coast;
        if (fabs(velocity[j]) > r->speed_limit[j] || (velocity[j] > 0 ? stop > r->upper[j] : stop < r->lower[j]))
            return 1;
    }
    return 0;
}

void receiver_cycle(Receiver *r, double now)
{
    while (r->waiting_count && r->waiting[0].start <= now) {
        r->active = r->waiting[0];
        memmove(r->waiting, r->waiting + 1, --r->waiting_count * sizeof(Command));
    }
    double velocity[MAX_JOINTS] = {0}, place = r->active.knots ? (now - r->active.start) / r->active.step : 0;
    r->braking = !(place >= 0 && place < r->active.knots - 1);
    if (!r->braking) {
        const float *first = r->active.values + (int)place * r->joints, *second = first + r->joints;
        for (int j = 0; j < r->joints; j++) {
            r->acceleration[j] = first[j] + (place - floor(place)) * ((double)second[j] - first[j]);
            velocity[j] = r->velocity[j] + r->period * r->acceleration[j];
        }
        r->braking = runs_past_a_limit(r, velocity);
    }
    double duration = fmax(r->period, stopping_time(r, r->velocity));
    for (int j = 0; j < r->joints; j++) {
        if (r->braking) {
            r->acceleration[j] = -r->velocity[j] / duration;
            velocity[j] = r->velocity[j] * (1 - r->period / duration);
        }
        r->velocity[j] = velocity[j];
        r->position[j] += r->period * velocity[j];
    }
}

size_t receiver_state(const Receiver *r, uint32_t session, uint32_t sequence, double now, const double *position,
                      const double *velocity, uint8_t *data)
{
    Header header = {{'C', 'S', 'S', 'T'}, 1, (uint16_t)r->joints, session, sequence, llround(now * 1e9),
                     r->sequence, (uint16_t)r->braking, 0};
    size_t part = 8 * (size_t)r->joints, size = sealed_size(2 * part);
    memset(data, 0, size);
    memcpy(data, &header, sizeof header);
    memcpy(data + sizeof header, position, part);
    memcpy(data + sizeof header + part, velocity, part);
    uint32_t checksum = crc32(data, size - 4);
    memcpy(data + size - 4, &checksum, 4);
    return size;
}
