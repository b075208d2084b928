"""The name of every event. Recordings, logs, metrics and summaries hold these texts."""

from enum import StrEnum


class EventName(StrEnum):
    # What a side is, and how it begins and ends.
    DEVICE = "device"
    MODEL = "model"
    CONTROLLER_STARTED = "controller_started"
    SWITCH_ON = "switch_on"
    STRATEGY = "strategy"
    END = "end"
    HOST_REFUSED = "host_refused"
    PRIORITY = "priority"
    NO_PRIORITY = "no_priority"
    DIRECT = "direct"

    # The device's states.
    DISARMED = "disarmed"
    ARMED = "armed"
    STOPPED = "stopped"
    FAULT = "fault"

    # Why the device is in the fault state.
    FAULT_WATCHDOG = "fault:watchdog"
    FAULT_SOURCE_QUIET = "fault:source_quiet"
    FAULT_RECORDER_SILENT = "fault:recorder_silent"
    FAULT_CONTROLLER_LEFT = "fault:controller_left"

    # The signal.
    SAMPLES_LOST = "samples_lost"
    REPEATED_SAMPLES = "repeated_samples"
    GAP = "gap"
    UNUSED_NON_FINITE = "unused_non_finite"
    NON_FINITE = "non_finite"
    FLAT = "flat"
    BLANKED = "blanked"
    POP = "pop"
    LINE = "line"
    TONE = "tone"
    RHYTHM_OUTSIDE = "rhythm_outside"
    HEARTBEAT = "heartbeat"
    HELD = "held"
    LASTING_FAULT = "lasting_fault"
    RHYTHM_LOST = "rhythm_lost"
    RHYTHM_FOUND = "rhythm_found"

    # What a strategy that learns has found.
    RESPONSE = "response"
    EFFECT_FOUND = "effect_found"
    NO_EFFECT = "no_effect"
    BACKED_OFF = "backed_off"
    RESPONSE_CHANGED = "response_changed"
    SIGNAL_CHANGED = "signal_changed"

    # An experiment, and what a person does at the bench.
    BLOCK = "block"
    BLOCK_END = "block_end"
    EXPERIMENT_DONE = "experiment_done"
    EXPERIMENT_ABANDONED = "experiment_abandoned"
    MARKER = "marker"
    CHANGED = "changed"
    CAUTION = "caution"

    # What a stimulator reports.
    FOREIGN_PULSE = "foreign_pulse"
    COMPLIANCE_LIMIT = "compliance_limit"

    # The link.
    STALE_FRAME = "stale_frame"
    REPEATED_FRAME = "repeated_frame"
    BAD_FRAME = "bad_frame"
    FOREIGN_FRAME = "foreign_frame"
    FOREIGN_COMMAND = "foreign_command"
    MALFORMED = "malformed"
    OVERSIZED = "oversized"
    VERSION = "version"
    BUSY = "busy"
    REJECTED = "rejected"
    WRONG_KEY = "wrong_key"
    WATCHDOG = "watchdog"
    DEVICE_LOST = "device_lost"

    # These two are followed by a colon and their sort.
    REFUSED = "refused"
    INJECTED = "injected"

    # What the recorder or a reader says of the recording.
    OPENED = "opened"
    STREAMS = "streams"
    JOINED_LATE = "joined_late"
    TELEMETRY_LOST = "telemetry_lost"
    UNFINISHED = "unfinished"
    CUT_SHORT = "cut_short"
    DAMAGED = "damaged"


STATE_EVENTS = (EventName.DISARMED, EventName.ARMED, EventName.STOPPED, EventName.FAULT)
"""In the order of the states' numbers."""
EXPERIMENT_ENDS = (EventName.EXPERIMENT_DONE, EventName.EXPERIMENT_ABANDONED)
