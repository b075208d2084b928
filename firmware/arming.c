#include "arming.h"

static State state, before_arm;
static const char *cause = "start";
static bool keep;
static void (*on_change)(State before);
static Peer armer; /* The last peer whose Arm changed the state, from `before_arm`. */
static int64_t fault_began;

static bool has_arming(void) { return state == ARMED || state == FAULT; }

static void enter(State next, const char *why) {
    State before = state;
    if (next == before) return;
    state = next;
    cause = why;
    on_change(before);
}

void arming_begin(State first, bool keep_armed, void (*changed)(State before)) {
    state = first;
    keep = keep_armed;
    on_change = changed;
}

State arming_state(void) { return state; }
const char *arming_state_name(void) { return (const char *[]){"disarmed", "armed", "stopped", "fault"}[state]; }
const char *arming_cause(void) { return cause; }

void arming_arm(const Peer *peer, bool faulty, int64_t now) {
    if (has_arming() || !peers_may_arm(peer)) return;
    armer = *peer;
    before_arm = state;
    fault_began = now;
    enter(faulty ? FAULT : ARMED, faulty ? "armed without a controller" : "operator");
}

void arming_stop(const char *why) { enter(STOPPED, why); }

void arming_fault(const char *why, int64_t now) {
    if (state != ARMED) return;
    fault_began = now;
    enter(FAULT, why);
}

void arming_clear(const char *why) {
    if (state == FAULT) enter(ARMED, why);
}

void arming_lapse(const char *why) {
    if (has_arming() && !keep) enter(DISARMED, why);
}

void arming_watch(int64_t now) {
    if (state == FAULT && now - fault_began >= LAPSE_TICKS) arming_lapse("fault lasted");
}

void arming_exclude(const Peer *peer) {
    peers_enrol(peer);
    if (!peers_same(peer, &armer)) return;
    armer.size = 0;
    if (state != STOPPED) enter(before_arm, "armed by a controller");
}
