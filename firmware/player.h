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
