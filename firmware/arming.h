/* The states: who may arm the device, and for how long that holds. */
#pragma once
#include "board.h"
#include "peers.h"

typedef enum { DISARMED, ARMED, STOPPED, FAULT } State;

/* With `keep_armed`, no arming lapses. `changed` is called after each change of state. */
void arming_begin(State first, bool keep_armed, void (*changed)(State before));

State arming_state(void);
const char *arming_state_name(void);
const char *arming_cause(void); /* Of the last change. */

/* Each of these does nothing in a state that it does not apply to. */
void arming_arm(const Peer *peer, bool faulty, int64_t now);
void arming_stop(const char *why);
void arming_fault(const char *why, int64_t now);
void arming_clear(const char *why);
void arming_lapse(const char *why);

/* Lets the arming lapse if a fault has lasted too long. */
void arming_watch(int64_t now);

/* The peer has sent Ready, so no Arm of its counts, past or future. */
void arming_exclude(const Peer *peer);
