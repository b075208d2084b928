"""Runs a command in a network namespace that has loopback and nothing else.

liblsl broadcasts and binds every interface whatever its config says, so it is tried only in one.
"""

import subprocess
from functools import cache

_PREFIX = ("unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "-")

# For the file that LSLAPICFG names: with it, streams find each other on loopback.
LSL_CONFIG = """[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -3
"""


@cache
def isolation() -> tuple[str, ...] | None:
    """What to put before the command, or None where no namespace can be made."""
    try:
        subprocess.run([*_PREFIX, "true"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return _PREFIX
