"""Choose loopback ports for sockets that only the daemon's own processes use."""

import random
import socket

from c2nlos.errors import C2nlosError

# Below every system's range for outgoing connections, so that none takes a port, or connects to
# itself there, while its process restarts.
_PORTS = range(12_000, 32_000)


def free_addresses(count: int) -> list[str]:
    """Return `count` different loopback addresses that nothing is bound to."""
    found = []
    for port in random.SystemRandom().sample(_PORTS, count + 200):
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        found.append(f"tcp://127.0.0.1:{port}")
        if len(found) == count:
            return found
    raise C2nlosError("No loopback port is free. Check that a firewall allows 127.0.0.1.")
