#include "gate.h"

#include <stdlib.h>

/* The limits in steps, ticks and steps x ticks, rounded down. */
#define MAX_STEPS (MAX_AMPLITUDE_UA * 1000 / STEP_NA)
#define COMPLIANT_STEPS (COMPLIANCE_MV * 1000000 / (IMPEDANCE_OHM * STEP_NA))
#define MAX_WIDTH (MAX_PHASE_WIDTH_US * TICK_HZ / 1000000)
#define MAX_LENGTH (MAX_WAVEFORM_MS * TICK_HZ / 1000)
#define CHARGE(nc) ((nc) * TICK_HZ / STEP_NA)
#define MAX_DENSE_CHARGE (CHARGE(MAX_CHARGE_DENSITY_UC_CM2 * CONTACT_AREA_UM2 / 100) / 1000)
#define MIN_REST ((MIN_REST_MS * TICK_HZ + 999) / 1000) /* A minimum, so rounded up. */
_Static_assert(MAX_STEPS < 1 << 20, "sums over 2^10 segments of 2^31 ticks must fit in 63 bits");

/* Any command that answers a frame older than this is stale or late. */
#define FRAMES (2 * WATCHDOG_TICKS / SAMPLE_TICKS + 1)
/* Each waveform has a pulse. Room for a full window, and as many again that may be dropped. */
#define HISTORY (2 * MAX_PULSE_RATE_HZ + 1)

typedef struct {
    int64_t end, pulses, charge;
    int64_t rest; /* The ticks that must pass after its end. */
    int64_t sign, width, moved; /* The phase at its end. `width` is 0 after a pause. */
} Accepted;

static Accepted history[HISTORY];
static int64_t oldest, accepted, next_command, sent, answered;
static bool finite_frame[FRAMES];

static int64_t larger(int64_t a, int64_t b) { return a > b ? a : b; }
static Accepted *newest(void) { return accepted > oldest ? &history[(accepted - 1) % HISTORY] : NULL; }

int64_t gate_next_command(void) { return next_command; }
void gate_frame_sent(bool finite) { finite_frame[sent++ % FRAMES] = finite; }
void gate_forget(void) { accepted--; }

void gate_require_rest(void) {
    if (newest()) newest()->rest = MIN_REST;
}

bool gate_answer(int64_t sequence) {
    if (sequence < answered || sequence >= sent) return false;
    answered = sequence + 1;
    return true;
}

/* Checks the waveform, and describes it in `w`. */
static const char *measure(const Command *c, const Accepted *last, Accepted *w) {
    int64_t peak = 0;
    for (uint32_t i = 0; i < c->length; i++) peak = larger(peak, llabs(c->segments[i].steps));
    if (!peak) return "empty";
    if (peak > MAX_STEPS) return "amplitude"; /* This bounds every sum below. */
    if (peak > COMPLIANT_STEPS) return "compliance";

    *w = (Accepted){.end = c->onset};
    /* Any pause ends the last waveform's phase in width, but only a full rest ends it in charge. */
    if (last && c->onset == last->end) w->width = last->width;
    if (last && c->onset - last->end < MIN_REST) w->moved = last->moved;
    if (last) w->sign = last->sign;
    int64_t net = 0, widest = 0, most = 0, phases[2] = {0, 0}, previous = 0;
    for (uint32_t i = 0; i < c->length; i++) {
        int64_t ticks = c->segments[i].ticks, steps = c->segments[i].steps;
        int64_t sign = (steps > 0) - (steps < 0), charge = ticks * llabs(steps);
        if (sign && sign != previous) phases[sign > 0]++;
        previous = sign;
        if (sign && sign != w->sign) {
            w->sign = sign;
            w->width = w->moved = 0;
        }
        w->width = sign ? w->width + ticks : 0;
        w->moved += charge;
        w->charge += charge;
        w->end += ticks;
        net += ticks * steps;
        widest = larger(widest, w->width);
        most = larger(most, larger(w->moved, llabs(net)));
    }
    w->pulses = larger(phases[0], phases[1]);
    if (widest > MAX_WIDTH) return "phase_width";
    if (most > CHARGE(MAX_PHASE_CHARGE_NC)) return "phase_charge";
    if (most > MAX_DENSE_CHARGE) return "charge_density";
    if (w->end - c->onset > MAX_LENGTH) return "waveform_length";

    int64_t pulses = w->pulses, charge = w->charge;
    for (int64_t i = accepted; i-- > oldest && c->onset - history[i % HISTORY].end < TICK_HZ;) {
        pulses += history[i % HISTORY].pulses;
        charge += history[i % HISTORY].charge;
    }
    if (pulses > MAX_PULSE_RATE_HZ) return "pulse_rate";
    if (charge > CHARGE(MAX_WINDOW_CHARGE_NC)) return "window_charge";
    return net ? "unbalanced" : NULL;
}

const char *gate_check(const Command *c, int64_t sequence, int64_t now, const char *unarmed, int64_t end_tick) {
    if (c->id < next_command) return "repeated";
    next_command = c->id + 1;
    if (!gate_answer(sequence)) return "unknown_frame";
    if (sent - sequence <= FRAMES && !finite_frame[sequence % FRAMES]) return "non_finite";
    if (c->onset + c->silence > sequence * SAMPLE_TICKS + WATCHDOG_TICKS) return "stale";
    if (c->onset < now) return "";
    if (unarmed) return unarmed;
    if (c->waveforms > 1 || c->channel != 0) return "channel";
    const Accepted *last = newest();
    if (c->waveforms && last && last->end + last->rest > c->onset) return "overlap";
    Accepted w;
    const char *reason = measure(c, last, &w);
    if (reason) return reason;
    if (w.end > end_tick) return "end_of_stream";
    history[accepted++ % HISTORY] = w;
    oldest = larger(oldest, accepted - HISTORY);
    return NULL;
}
