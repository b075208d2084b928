"""What both sides agree on: messages, sockets, waveforms, limits and the safety gate."""

from dbs_protocol.errors import DbsloopError, InputError, MismatchError

__all__ = ["DbsloopError", "InputError", "MismatchError"]
