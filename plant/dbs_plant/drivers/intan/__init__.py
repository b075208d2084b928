"""Intan's RHX software, over its TCP servers: a source, and an RHS headstage's stimulator."""
