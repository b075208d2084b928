/* Messages to and from msgpack. */
#pragma once
#include <stddef.h>

#include "board.h"

#define VERSION 1
#define MAX_PAYLOAD (1 << 20)
#define MAX_SEGMENTS 1024
#define MAX_COUNT (INT64_C(1) << 53)
#define NEVER INT64_MAX

enum { HELLO = 1, WELCOME, READY, REJECT, FRAME, ACK, COMMAND, FATE, STATUS, HEARTBEAT, ARM, STOP, BYE, CUT };

typedef struct { int32_t ticks, steps; } Segment;

/* Only the first waveform is kept: with one channel, a second one is always refused. */
typedef struct {
    int64_t id, onset, channel;
    int64_t silence; /* The ticks before the first current of any waveform, or 0 if there is none. */
    uint32_t waveforms, length;
    Segment segments[MAX_SEGMENTS];
} Command;

typedef struct {
    int64_t type, version, stream, sequence;
    Command command;
} Message;

typedef struct {
    size_t size;
    char bytes[1024];
} Packet;

/* False for a message that is to be ignored. */
bool wire_decode(const char *bytes, size_t size, Message *message);

/* Each result is valid until the next call. */
const Packet *wire_welcome(int64_t stream, int64_t next_command, int64_t end_tick, bool keep_armed);
const Packet *wire_reject(const char *reason, const char *detail);
const Packet *wire_frame(int64_t stream, int64_t sequence, double sample);
const Packet *wire_fate(int64_t stream, int64_t id, const char *outcome, const char *reason, int64_t tick);
const Packet *wire_status(int64_t stream, int state, const char *reason, int64_t tick);
const Packet *wire_bye(const char *reason);
const Packet *wire_cut(int64_t stream, int64_t id, int64_t tick);
