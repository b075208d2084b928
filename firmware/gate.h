/* The rules and limits that a command must pass, in integers and fixed memory. */
#pragma once
#include "wire.h"

int64_t gate_next_command(void);
void gate_frame_sent(bool finite);

/* Marks a frame as answered. False if it was not waiting for an answer. */
bool gate_answer(int64_t sequence);

/* NULL if the command is accepted, "" if it is late, and otherwise why it is refused.
   `unarmed` is the state's name, or NULL when armed. */
const char *gate_check(const Command *c, int64_t sequence, int64_t now, const char *unarmed, int64_t end_tick);

/* Forgets the newest accepted command, which was dropped before it started. */
void gate_forget(void);

/* The newest one that is left may have been cut. Any phase could be its last, so a rest must follow. */
void gate_require_rest(void);
