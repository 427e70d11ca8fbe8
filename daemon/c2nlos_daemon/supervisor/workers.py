"""The set of worker processes, and the socket that joins them to the supervisor."""

import asyncio
import itertools
import logging
from collections.abc import Callable
from contextlib import suppress

import zmq
import zmq.asyncio

from c2nlos.errors import InputError
from c2nlos.protocol.messages import STATUS, Body, Status, pack, unpack
from c2nlos.settings import Settings
from c2nlos_daemon.net.ports import free_addresses
from c2nlos_daemon.net.sockets import bind, tune
from c2nlos_daemon.plugins import has_scanner, service_name
from c2nlos_daemon.processes.channel import WorkerConfig
from c2nlos_daemon.supervisor.child import TICK_S, Child
from c2nlos_daemon.system import usable_cores

log = logging.getLogger(__name__)

_SLOW_START_S = 3.0


class WorkerSet:
    """`children` is in starting order: each is ready before anything that sends to it."""

    def __init__(self, context: zmq.asyncio.Context, settings: Settings) -> None:
        self._link_address, self._jobs, self._outbox, self._service = free_addresses(4)
        self._link = context.socket(zmq.ROUTER)
        self._to_publisher = context.socket(zmq.PUSH)
        for socket in (self._link, self._to_publisher):
            tune(socket)
        bind(self._link, self._link_address)
        self._to_publisher.immediate = True  # An old status is worse than none.
        self._to_publisher.connect(self._outbox)
        self._hang_s = settings.supervision.hang_s
        self.service = service_name(settings)
        modules = {"publish": "publish", "localize": "localize"}
        modules |= {self.service: "service"} if self.service else {}
        modules |= {"ingest": "ingest.worker"} | (
            {"galvo": "galvo"} if has_scanner(settings) else {}
        )
        self.children = {
            name: Child(name, module, self._link.send_multipart) for name, module in modules.items()
        }
        self.ingest, self.localize = self.children["ingest"], self.children["localize"]
        self.galvo = self.children.get("galvo")

    def launch(self, child: Child, settings: Settings) -> None:
        """Start a process for `child`."""
        settings = settings.changed({"devices.service_address": self._service})
        child.launch(WorkerConfig(settings, self._link_address, self._jobs, self._outbox))

    async def warm_up(self, settings: Settings) -> None:
        """Launch every child, and wait until all are ready.

        The localizer takes longest to compile, so it goes first and keeps a core to itself.
        """
        cores = asyncio.Semaphore(max(usable_cores(), 2))

        async def launched(child: Child) -> None:
            async with cores:
                self.launch(child, settings)
                await child.ready()

        order = sorted(self.children.values(), key=lambda child: child is not self.localize)
        tasks = [asyncio.create_task(launched(child)) for child in order]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()

    async def report_slow_start(self) -> None:
        """Say every few seconds who is still warming up, until cancelled."""
        await asyncio.sleep(_SLOW_START_S)
        log.info(
            "Warming up. The first run compiles, which takes about 10 s, and later ones do not."
        )
        for turn in itertools.count(2):
            await asyncio.sleep(_SLOW_START_S)
            late = [name for name, child in self.children.items() if not child.is_ready]
            counts = turn * _SLOW_START_S, len(self.children) - len(late), len(self.children)
            log.info(
                "%.0f s: %d of %d processes are ready. Waiting for %s.", *counts, ", ".join(late)
            )

    async def listen(self, on_news: Callable[[str, Body], None]) -> None:
        """Hand each message to its child, and then to `on_news`, until cancelled."""
        while True:
            identity, packed, *_ = await self._link.recv_multipart()
            for child in self.children.values():
                if child.identity == identity:
                    with suppress(InputError):
                        kind, body = unpack(packed)
                        child.heard(kind, body)
                        on_news(kind, body)
            await asyncio.sleep(0)

    async def watch(self) -> None:
        """Look for dead and hung children until cancelled."""
        while True:
            await asyncio.sleep(TICK_S)
            for child in self.children.values():
                child.check(self._hang_s)

    async def publish(self, status: Status) -> None:
        """Send the status to subscribers, if the publisher is there."""
        with suppress(zmq.Again):
            await self._to_publisher.send(pack(STATUS, status), zmq.NOBLOCK)
