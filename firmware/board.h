/* The hardware: one sensing channel, one stimulation channel, and their limits. */
#pragma once
#include <stdbool.h>
#include <stdint.h>

#define BOARD_NAME "c-reference"
#define BOARD_CHANNEL "lfp"
#define RATE_HZ 1000
#define TICK_HZ INT64_C(1000000)
#define STEP_NA INT64_C(1000)
#define WATCHDOG_MS 100
#define LAPSE_MS 1000 /* A fault that lasts this long needs a person. */

#define MAX_AMPLITUDE_UA INT64_C(5000)
#define COMPLIANCE_MV INT64_C(12000)
#define IMPEDANCE_OHM INT64_C(3000)
#define MAX_PHASE_WIDTH_US INT64_C(50000)
#define MAX_PHASE_CHARGE_NC INT64_C(5000)
#define MAX_CHARGE_DENSITY_UC_CM2 INT64_C(30)
#define CONTACT_AREA_UM2 INT64_C(6000000)
#define MAX_PULSE_RATE_HZ 500
#define MAX_WINDOW_CHARGE_NC INT64_C(200000)
#define MAX_WAVEFORM_MS 250
#define MIN_REST_MS 2

#define SAMPLE_TICKS (TICK_HZ / RATE_HZ)
#define WATCHDOG_TICKS (WATCHDOG_MS * TICK_HZ / 1000)
#define LAPSE_TICKS (LAPSE_MS * TICK_HZ / 1000)
_Static_assert(TICK_HZ % RATE_HZ == 0, "a sample must last a whole number of ticks");

/* Takes a command-line option. False if the board does not know it or cannot use the value. */
bool board_option(const char *name, double value);

/* These two are called in the order of their ticks, once each tick has come. */
double board_read(int64_t sample);
void board_set_current(int64_t tick, int32_t steps);
