/* The socket, the clock, the handshake and the watchdog. */
#define _GNU_SOURCE
#include <math.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/signalfd.h>
#include <time.h>
#include <zmq.h>

#include "arming.h"
#include "gate.h"
#include "player.h"

#define NS INT64_C(1000000000)
#define BATCH 256 /* Messages read between two looks at the watchdog. */

static void *router;
static Peer holder;
static bool started, leaving, keep_armed;
static int64_t stream, epoch_ns, now, heard, spoke, sample, end_tick = NEVER;

static int64_t smaller(int64_t a, int64_t b) { return a < b ? a : b; }

static int64_t clock_ns(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec * NS + t.tv_nsec;
}

static bool holds(const Peer *peer) { return peers_same(peer, &holder); }
static bool attended(void) { return holder.size && now - heard <= WATCHDOG_TICKS; }

static void tell(const Peer *peer, const Packet *packet) {
    if (!peer->size) return;
    if (zmq_send(router, peer->id, peer->size, ZMQ_SNDMORE | ZMQ_DONTWAIT) >= 0)
        zmq_send(router, packet->bytes, packet->size, ZMQ_DONTWAIT);
    if (holds(peer)) spoke = now;
}

static void status(const Peer *peer) { tell(peer, wire_status(stream, arming_state(), arming_cause(), now)); }

static void on_change(State before) {
    if (before == ARMED) {
        const Command *c;
        for (; (c = player_drop()); gate_forget())
            tell(&holder, wire_fate(stream, c->id, "refused", arming_state_name(), now));
        if ((c = player_cut(now))) tell(&holder, wire_cut(stream, c->id, now));
        gate_require_rest();
    }
    status(&holder);
}

static int64_t sample_due(void) { return sample * SAMPLE_TICKS < end_tick ? sample * SAMPLE_TICKS : NEVER; }

/* Reads the clock, then does all that was due before `now`, in order. Tick `now` is still open. */
static void advance(void) {
    if (!started) return;
    int64_t ns = clock_ns() - epoch_ns;
    now = ns / NS * TICK_HZ + ns % NS * TICK_HZ / NS;
    while (smaller(player_due(), sample_due()) < now) {
        if (player_due() <= sample_due()) {
            const Command *c = player_step();
            if (c) tell(&holder, wire_fate(stream, c->id, "delivered", "", c->onset));
        } else {
            double value = board_read(sample);
            gate_frame_sent(isfinite(value));
            tell(&holder, wire_frame(stream, sample++, value));
        }
    }
    arming_watch(now);
}

static void on_ready(const Peer *peer) {
    arming_exclude(peer);
    if (!holds(peer)) {
        if (attended()) {
            tell(peer, wire_reject("busy", "another controller holds this device"));
            return;
        }
        if (started) arming_lapse("new controller");
        else epoch_ns = clock_ns();
        started = true;
        holder = *peer;
        heard = now;
    }
    if (arming_state() == FAULT) arming_clear("new controller");
    else status(peer);
}

static void on_command(const Command *c, int64_t sequence) {
    const char *unarmed = arming_state() == ARMED ? NULL : arming_state_name();
    const char *reason = gate_check(c, sequence, now, unarmed, end_tick);
    if (reason) tell(&holder, wire_fate(stream, c->id, *reason ? "refused" : "late", reason, now));
    else player_add(c);
}

static void hear_holder(int64_t type) {
    /* A device that was itself suspended saw no fault, but the tissue was left just as long. */
    if (now - heard > WATCHDOG_TICKS + LAPSE_TICKS) arming_lapse("long silence");
    /* This may be a new program with the old routing id. */
    if (type == HELLO && arming_state() == FAULT) arming_lapse("new controller");
    heard = now;
    if (type != STOP && type != BYE) arming_clear("controller heard");
}

static void handle(const Peer *peer, const Message *m) {
    bool held = holds(peer);
    if (held) hear_holder(m->type);
    switch (m->type) {
    case HELLO:
        tell(peer, m->version == VERSION ? wire_welcome(stream, gate_next_command(), end_tick, keep_armed)
                                         : wire_reject("version", "this device speaks version 1"));
        break;
    case READY:
        if (m->stream == stream) on_ready(peer);
        break;
    case ACK:
        if (held && m->stream == stream) gate_answer(m->sequence);
        break;
    case COMMAND:
        if (held && m->stream == stream) on_command(&m->command, m->sequence);
        break;
    case ARM:
        if (m->stream == stream && !leaving) arming_arm(peer, started && !attended(), now);
        status(peer);
        break;
    case STOP: {
        bool changes = arming_state() != STOPPED;
        arming_stop("stop requested");
        if (!held || !changes) status(peer); /* A change has told the holder already. */
        break;
    }
    case BYE:
        if (!held) break;
        arming_lapse("controller left");
        arming_fault("controller left", now);
        holder.size = 0;
        break;
    }
}

/* Handles one message. False if none was waiting. */
static bool receive(void) {
    static Message message;
    Peer peer;
    if ((peer.size = zmq_recv(router, peer.id, sizeof peer.id, ZMQ_DONTWAIT)) < 0) return false;
    zmq_msg_t part;
    zmq_msg_init(&part);
    int parts = 0;
    while (zmq_msg_recv(&part, router, ZMQ_DONTWAIT) >= 0 && ++parts && zmq_msg_more(&part)) {}
    if (parts == 1 && peer.size <= (int)sizeof peer.id &&
        wire_decode(zmq_msg_data(&part), zmq_msg_size(&part), &message)) {
        advance();
        handle(&peer, &message);
    }
    zmq_msg_close(&part);
    return true;
}

/* Sleeps until a message, a signal or the next deadline. True for a signal. */
static bool rest(struct pollfd sources[2]) {
    /* ZMQ_FD is edge-triggered and any send can use up the edge, so ask last of all. */
    int events = 0;
    zmq_getsockopt(router, ZMQ_EVENTS, &events, &(size_t){sizeof events});
    int64_t ns = NS;
    if (started) {
        int64_t due = smaller(smaller(player_due(), sample_due()), end_tick) + 1;
        ns = epoch_ns + due / TICK_HZ * NS + (due % TICK_HZ * NS + TICK_HZ - 1) / TICK_HZ - clock_ns();
    }
    if (ns < 0 || events & ZMQ_POLLIN) ns = 0;
    return ppoll(sources, 2, &(struct timespec){ns / NS, ns % NS}, NULL) > 0 && sources[1].revents;
}

static void serve(int signals) {
    struct pollfd sources[2] = {{.events = POLLIN}, {.fd = signals, .events = POLLIN}};
    zmq_getsockopt(router, ZMQ_FD, &sources[0].fd, &(size_t){sizeof(int)});
    for (;;) {
        advance();
        for (int i = 0; i < BATCH && receive(); i++) {}
        if (started && !attended()) arming_fault("controller silent", now);
        if (now - spoke >= WATCHDOG_TICKS / 4) status(&holder);
        if (now > end_tick || (leaving && player_due() == NEVER)) break;
        if (rest(sources)) {
            sources[1].fd = -1;
            leaving = true;
            advance();
            arming_stop("shutting down");
        }
    }
    tell(&holder, wire_bye(leaving ? "shutdown" : "finished"));
}

static bool configure(int argc, char **argv) {
    State first = DISARMED;
    for (int i = 2; i < argc; i++) {
        const char *name = argv[i];
        if (!strcmp(name, "--armed")) {
            first = ARMED;
            continue;
        }
        if (!strcmp(name, "--keep-armed")) {
            keep_armed = true;
            continue;
        }
        if (++i == argc) return false;
        char *end;
        double value = strtod(argv[i], &end);
        if (*end || end == argv[i]) return false;
        if (!strcmp(name, "--seconds") && value * TICK_HZ >= 1 && value * TICK_HZ <= MAX_COUNT)
            end_tick = llround(value * TICK_HZ);
        else if (!board_option(name, value)) return false;
    }
    arming_begin(first, keep_armed, on_change);
    return argc > 1 && argv[1][0] != '-';
}

int main(int argc, char **argv) {
    if (!configure(argc, argv)) {
        fputs("usage: device ENDPOINT [--armed] [--keep-armed] [--seconds S]\n"
              "              [--signal A] [--loopback G] [--delay-ms D]\n", stderr);
        return 2;
    }
    sigset_t ending;
    sigemptyset(&ending);
    sigaddset(&ending, SIGINT);
    sigaddset(&ending, SIGTERM);
    sigprocmask(SIG_BLOCK, &ending, NULL);
    int signals = signalfd(-1, &ending, 0);
    if (signals < 0 || getrandom(&stream, sizeof stream, 0) != sizeof stream) {
        perror("device");
        return 1;
    }
    stream &= MAX_COUNT - 1;
    prctl(PR_SET_TIMERSLACK, 1UL); /* The default lets each wake-up slip by 50 microseconds. */

    void *context = zmq_ctx_new();
    router = zmq_socket(context, ZMQ_ROUTER);
    if (!router || zmq_setsockopt(router, ZMQ_MAXMSGSIZE, &(int64_t){MAX_PAYLOAD}, sizeof(int64_t)) ||
        zmq_setsockopt(router, ZMQ_LINGER, &(int){500}, sizeof(int)) || zmq_bind(router, argv[1])) {
        fprintf(stderr, "device: cannot bind %s: %s\n", argv[1], zmq_strerror(zmq_errno()));
        return 1;
    }
    serve(signals);
    zmq_close(router);
    zmq_ctx_term(context);
    return 0;
}
