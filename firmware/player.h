/* The queue of accepted commands, played as changes of current. */
#pragma once
#include "wire.h"

void player_add(const Command *command);

/* The tick of the next change, or NEVER. */
int64_t player_due(void);

/* Makes that change. Returns the command that it starts, if any. */
const Command *player_step(void);

/* Removes and returns the newest command that has not started, if any. */
const Command *player_drop(void);

/* Ends the command that has started at its first balanced point from `now` on. Returns it if that
   drops any current. Every change before `now` must have been made, and no other. */
const Command *player_cut(int64_t now);
