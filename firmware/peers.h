/* Who a message is from, and which peers are controllers. */
#pragma once
#include <stdbool.h>

typedef struct { int size; char id[255]; } Peer; /* Nobody, if `size` is 0. */

bool peers_same(const Peer *a, const Peer *b);

/* Remembers for good that this peer has sent Ready. */
void peers_enrol(const Peer *peer);

/* False for a controller, and for everyone once a controller could not be remembered. */
bool peers_may_arm(const Peer *peer);
