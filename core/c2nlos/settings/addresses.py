"""Socket addresses as users type them."""

import ipaddress
import re

from c2nlos.errors import InputError

DEFAULT_PUBLISH = "tcp://127.0.0.1:5556"
DEFAULT_CONTROL = "tcp://127.0.0.1:5555"

_ADDRESS = re.compile(r"(?:tcp://)?(?:([a-z0-9_.-]+|\*):)?([0-9]{1,5})/?")


def normalize_address(address: str) -> str:
    """Return `tcp://HOST:PORT`, given that, `HOST:PORT` or a port on this computer."""
    match = _ADDRESS.fullmatch(address.strip().lower())
    if not match or not 0 < int(match[2]) < 65536:
        raise InputError(
            f"{address!r} is not an address. Write it like {DEFAULT_PUBLISH}, "
            "with a port from 1 to 65535."
        )
    host = "127.0.0.1" if match[1] in (None, "localhost") else match[1]
    return f"tcp://{host}:{int(match[2])}"


def is_loopback(address: str) -> bool:
    """Tell whether only this computer can reach a normalized address."""
    try:
        return ipaddress.ip_address(address.removeprefix("tcp://").rpartition(":")[0]).is_loopback
    except ValueError:
        return False


def reachable(address: str) -> str:
    """Return where a client on this computer connects to a socket bound at `address`."""
    return re.sub(r"//(\*|0\.0\.0\.0):", "//127.0.0.1:", address)
