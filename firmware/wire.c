#include "wire.h"

#include <msgpack.h>
#include <stdlib.h>
#include <string.h>

typedef const msgpack_object *Object;

static Object array(Object o, uint32_t least) {
    return o->type == MSGPACK_OBJECT_ARRAY && o->via.array.size >= least ? o->via.array.ptr : NULL;
}

static bool integer(Object o, int64_t low, int64_t high, int64_t *value) {
    if (o->type == MSGPACK_OBJECT_NEGATIVE_INTEGER) *value = o->via.i64;
    else if (o->type == MSGPACK_OBJECT_POSITIVE_INTEGER && o->via.u64 <= INT64_MAX) *value = o->via.u64;
    else return false;
    return low <= *value && *value <= high;
}

static bool count(Object o, int64_t *value) { return integer(o, 0, MAX_COUNT, value); }
static bool is_text(Object o) { return o->type == MSGPACK_OBJECT_STR && o->via.str.size <= 1000; }

static bool waveforms(Object list, Command *c) {
    if (list->type != MSGPACK_OBJECT_ARRAY) return false;
    c->waveforms = list->via.array.size;
    c->channel = c->length = 0;
    int64_t first_current = NEVER;
    for (uint32_t w = c->waveforms; w--;) { /* Backwards, which leaves the first in `c`. */
        Object pair = array(&list->via.array.ptr[w], 2);
        if (!pair || !integer(pair, INT64_MIN, INT64_MAX, &c->channel)) return false;
        if (pair[1].type != MSGPACK_OBJECT_ARRAY || pair[1].via.array.size > MAX_SEGMENTS) return false;
        c->length = pair[1].via.array.size;
        int64_t elapsed = 0;
        for (uint32_t i = 0; i < c->length; i++) {
            Object s = array(&pair[1].via.array.ptr[i], 2);
            int64_t ticks, steps;
            if (!s || !integer(s, 1, INT32_MAX, &ticks)) return false;
            if (!integer(s + 1, INT32_MIN, INT32_MAX, &steps)) return false;
            c->segments[i] = (Segment){ticks, steps};
            if (steps && elapsed < first_current) first_current = elapsed;
            elapsed += ticks;
        }
    }
    c->silence = first_current == NEVER ? 0 : first_current;
    return true;
}

static bool message(Object root, Message *m) {
    Object e = array(root, 1);
    if (!e || !count(e, &m->type)) return false;
    uint32_t n = root->via.array.size;
    switch (m->type) {
    case HELLO: return n >= 3 && count(e + 1, &m->version) && is_text(e + 2);
    case READY: case ARM: return n >= 2 && count(e + 1, &m->stream);
    case REJECT: return n >= 3 && is_text(e + 1) && is_text(e + 2);
    case ACK: return n >= 3 && count(e + 1, &m->stream) && count(e + 2, &m->sequence);
    case COMMAND:
        return n >= 6 && count(e + 1, &m->stream) && count(e + 2, &m->sequence) &&
               count(e + 3, &m->command.id) && count(e + 4, &m->command.onset) &&
               waveforms(e + 5, &m->command);
    case HEARTBEAT: case STOP: return true;
    case BYE: return n >= 2 && is_text(e + 1);
    default: return false;
    }
}

bool wire_decode(const char *bytes, size_t size, Message *m) {
    msgpack_unpacked tree;
    size_t used = 0;
    msgpack_unpacked_init(&tree);
    bool readable = msgpack_unpack_next(&tree, bytes, size, &used) == MSGPACK_UNPACK_SUCCESS &&
                    used == size && message(&tree.data, m);
    msgpack_unpacked_destroy(&tree);
    return readable;
}

static Packet packet;

static int append(void *unused, const char *bytes, size_t size) {
    (void)unused;
    if (size > sizeof packet.bytes - packet.size) abort(); /* No size depends on a peer. */
    memcpy(packet.bytes + packet.size, bytes, size);
    packet.size += size;
    return 0;
}

static msgpack_packer out = {.callback = append};

static void whole(int64_t value) { msgpack_pack_int64(&out, value); }
static void text(const char *s) { msgpack_pack_str_with_body(&out, s, strlen(s)); }
static void whole_key(const char *key, int64_t value) { text(key); whole(value); }
static void float_key(const char *key, double value) { text(key); msgpack_pack_double(&out, value); }

static void begin(int type, int elements) {
    packet.size = 0;
    msgpack_pack_array(&out, 1 + elements);
    whole(type);
}

const Packet *wire_welcome(int64_t stream, int64_t next_command, int64_t end_tick, bool keep_armed) {
    begin(WELCOME, 4); whole(VERSION); whole(stream); whole(next_command);
    msgpack_pack_map(&out, 11 + (end_tick != NEVER));
    text("name"); text(BOARD_NAME);
    text("channels"); msgpack_pack_array(&out, 1); text(BOARD_CHANNEL);
    float_key("rate_hz", RATE_HZ);
    whole_key("block_size", 1);
    whole_key("stimulation_channels", 1);
    whole_key("tick_hz", TICK_HZ);
    float_key("step_ma", STEP_NA / 1e6);
    float_key("watchdog_ms", WATCHDOG_MS);
    text("resume_within_s");
    if (keep_armed) msgpack_pack_nil(&out);
    else msgpack_pack_double(&out, (double)LAPSE_TICKS / TICK_HZ);
    if (end_tick != NEVER) whole_key("end_tick", end_tick);
    text("limits"); msgpack_pack_map(&out, 9);
    float_key("max_amplitude_ma", MAX_AMPLITUDE_UA / 1e3);
    float_key("compliance_v", COMPLIANCE_MV / 1e3);
    float_key("impedance_ohm", IMPEDANCE_OHM);
    float_key("max_phase_width_us", MAX_PHASE_WIDTH_US);
    float_key("max_phase_charge_nc", MAX_PHASE_CHARGE_NC);
    float_key("max_charge_density_uc_cm2", MAX_CHARGE_DENSITY_UC_CM2);
    float_key("contact_area_cm2", CONTACT_AREA_UM2 / 1e8);
    float_key("max_pulse_rate_hz", MAX_PULSE_RATE_HZ);
    float_key("max_window_charge_nc", MAX_WINDOW_CHARGE_NC);
    text("more_limits"); msgpack_pack_map(&out, 2);
    float_key("max_waveform_ms", MAX_WAVEFORM_MS);
    float_key("min_rest_ms", MIN_REST_MS);
    return &packet;
}

const Packet *wire_reject(const char *reason, const char *detail) {
    begin(REJECT, 2); text(reason); text(detail);
    return &packet;
}

const Packet *wire_frame(int64_t stream, int64_t sequence, double sample) {
    uint64_t bits;
    unsigned char little[8];
    memcpy(&bits, &sample, sizeof bits);
    for (int i = 0; i < 8; i++) little[i] = bits >> 8 * i;
    begin(FRAME, 5); whole(stream); whole(sequence);
    whole(sequence); /* One sample a frame and none lost, so this is also `first_sample`. */
    msgpack_pack_bin_with_body(&out, little, sizeof little);
    msgpack_pack_bin(&out, 0);
    return &packet;
}

const Packet *wire_fate(int64_t stream, int64_t id, const char *outcome, const char *reason, int64_t tick) {
    begin(FATE, 5); whole(stream); whole(id); text(outcome); text(reason); whole(tick);
    return &packet;
}

const Packet *wire_status(int64_t stream, int state, const char *reason, int64_t tick) {
    begin(STATUS, 4); whole(stream); whole(state); text(reason); whole(tick);
    return &packet;
}

const Packet *wire_bye(const char *reason) {
    begin(BYE, 1); text(reason);
    return &packet;
}

const Packet *wire_cut(int64_t stream, int64_t id, int64_t tick) {
    begin(CUT, 3); whole(stream); whole(id); whole(tick);
    return &packet;
}
