"""The control socket: one reply to every request, however malformed."""

import asyncio
import json
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress

import msgpack
import zmq
import zmq.asyncio

from c2nlos.errors import C2nlosError, InputError
from c2nlos.protocol.messages import PROTOCOL_VERSION, Body
from c2nlos.protocol.requests import Request, is_json, parse_request
from c2nlos.settings.service import Network
from c2nlos_daemon.net.keys import require_keys
from c2nlos_daemon.net.sockets import FLUSH_MS, bind, tune

log = logging.getLogger(__name__)

_MOST_AT_ONCE = 64


class ControlServer:
    """Answers requests side by side, so that a long one does not hold up `status` or `pause`."""

    def __init__(self, context: zmq.asyncio.Context, network: Network) -> None:
        self._socket = context.socket(zmq.ROUTER)
        tune(self._socket, FLUSH_MS)
        self._socket.rcvhwm = 16
        if network.keys:
            require_keys(self._socket, network.keys)
        bind(self._socket, network.control, "control")
        self._answering: set[asyncio.Task[None]] = set()

    async def serve(self, obey: Callable[[Request], Awaitable[Body]]) -> None:
        """Answer until cancelled."""
        while True:
            parts = await self._socket.recv_multipart()
            task = asyncio.create_task(self._answer(parts, obey))
            self._answering.add(task)
            task.add_done_callback(self._answering.discard)
            await asyncio.sleep(0)  # A flood must not starve the supervisor.

    async def finish(self) -> None:
        """Give the replies in hand a moment to leave."""
        if self._answering:
            await asyncio.wait(self._answering, timeout=1.0)

    async def _answer(self, parts: list[bytes], obey: Callable[[Request], Awaitable[Body]]) -> None:
        route = parts[: parts.index(b"") + 1 if b"" in parts[:-1] else 1]
        raw, *extra = parts[len(route) :]
        try:
            if extra:
                raise InputError("A request has one frame. Send the map alone.")
            request = parse_request(raw)
            if len(self._answering) > _MOST_AT_ONCE and request.verb not in ("pause", "stop"):
                raise InputError(f"Over {_MOST_AT_ONCE} requests are waiting. Try again later.")
            reply = {"ok": True} | await obey(request)
        except C2nlosError as error:
            reply = {"ok": False, "error": str(error), "refused": isinstance(error, InputError)}
        except Exception as error:
            log.exception("A control request failed: %s", error)
            reply = {"ok": False, "error": f"The request failed: {error}", "refused": False}
        reply["v"] = PROTOCOL_VERSION
        packed = json.dumps(reply).encode() if is_json(raw) else msgpack.packb(reply)
        with suppress(zmq.Again):
            await self._socket.send_multipart([*route, packed], zmq.NOBLOCK)
