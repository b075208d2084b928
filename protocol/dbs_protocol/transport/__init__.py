"""How messages and records travel: sockets, keys, the journal, and the host."""
