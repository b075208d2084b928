#include "player.h"

/* All that waits starts within the watchdog's time, so the gate's window bounds its number. */
#define SLOTS (MAX_PULSE_RATE_HZ + 1)
_Static_assert(WATCHDOG_MS < 1000, "waiting commands must share one window");

static Command queue[SLOTS];
static int64_t head, tail, elapsed;
static uint32_t segment; /* The next one of the head, which has started unless this is 0. */

void player_add(const Command *command) { queue[tail++ % SLOTS] = *command; }

int64_t player_due(void) { return head < tail ? queue[head % SLOTS].onset + elapsed : NEVER; }

const Command *player_step(void) {
    const Command *c = &queue[head % SLOTS];
    if (segment == c->length) {
        board_set_current(player_due(), 0);
        head++;
        elapsed = segment = 0;
        return NULL;
    }
    board_set_current(player_due(), c->segments[segment].steps);
    elapsed += c->segments[segment++].ticks;
    return segment == 1 ? c : NULL;
}

const Command *player_drop(void) { return tail > head + (segment > 0) ? &queue[--tail % SLOTS] : NULL; }

const Command *player_cut(int64_t now) {
    if (!segment) return NULL;
    Command *c = &queue[head % SLOTS];
    uint32_t kept = 0;
    for (int64_t net = 0; kept < segment || net; kept++) /* The gate admits only what balances. */
        net += (int64_t)c->segments[kept].ticks * c->segments[kept].steps;
    if (!c->segments[kept - 1].steps) elapsed = now - c->onset; /* In a balanced silence: at once. */
    bool drops_current = false;
    while (c->length > kept) drops_current |= c->segments[--c->length].steps != 0;
    return drops_current ? c : NULL;
}
