/* A stand-in for hardware: a cosine, with the stimulator wired back to the input. */
#include "board.h"

#include <math.h>
#include <string.h>

#define SIGNAL_HZ 20
#define TURN 6.283185307179586
#define MAX_DELAY_MS 1000
#define LINE (MAX_DELAY_MS * RATE_HZ / 1000 + 2)

static double amplitude = 1, gain;
static int64_t delay;
static int32_t current;
static int32_t line[LINE]; /* The current that each coming sample sees. */
static int64_t filled;

bool board_option(const char *name, double value) {
    if (!strcmp(name, "--signal")) amplitude = value;
    else if (!strcmp(name, "--loopback")) gain = value;
    else if (!strcmp(name, "--delay-ms") && value >= 0 && value <= MAX_DELAY_MS)
        delay = llround(value * TICK_HZ / 1000);
    else return false;
    return true;
}

static void hold_until(int64_t tick) {
    while (filled * SAMPLE_TICKS - delay < tick) line[filled++ % LINE] = current;
}

double board_read(int64_t sample) {
    hold_until(sample * SAMPLE_TICKS - delay + 1);
    double milliamps = line[sample % LINE] * STEP_NA / 1e6;
    return amplitude * cos(TURN * (sample * SIGNAL_HZ % RATE_HZ) / RATE_HZ) + gain * milliamps;
}

void board_set_current(int64_t tick, int32_t steps) {
    hold_until(tick);
    current = steps;
}
