#include "peers.h"

#include <stdio.h>
#include <string.h>

#define MAX_CONTROLLERS 256

static Peer controllers[MAX_CONTROLLERS];
static int known;
static bool overflowed;

bool peers_same(const Peer *a, const Peer *b) { return a->size == b->size && !memcmp(a->id, b->id, a->size); }

bool peers_may_arm(const Peer *peer) {
    for (int i = 0; i < known; i++)
        if (peers_same(peer, &controllers[i])) return false;
    return !overflowed;
}

void peers_enrol(const Peer *peer) {
    if (!peers_may_arm(peer)) return;
    overflowed = known == MAX_CONTROLLERS;
    if (overflowed) fputs("device: too many controllers to remember; restart it to arm again\n", stderr);
    else controllers[known++] = *peer;
}
