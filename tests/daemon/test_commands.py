"""Races between verbs and faults, forced with stand-ins for the processes."""

import asyncio
import threading
from types import SimpleNamespace

from c2nlos.protocol.requests import Change, Record, Request
from c2nlos.settings import Settings
from c2nlos_daemon.supervisor.commands import Commands
from c2nlos_daemon.supervisor.state import RunState


def stand_ins(phase, meanwhile=lambda verb: None):
    orders = []

    async def call(verb, **_):
        orders.append(verb)
        meanwhile(verb)
        return 130.0

    child = SimpleNamespace(call=call, tell=lambda *_, **__: None)
    state = RunState(Settings(), {}, phase=phase)
    return Commands(SimpleNamespace(galvo=child, ingest=child), state), state, orders


def test_a_fault_during_a_change_of_radius_leaves_the_mirrors_still():
    verbs, state, orders = stand_ins(
        "scanning", lambda verb: verb == "event" and verbs.mirror_fault("unplugged")
    )
    asyncio.run(verbs.obey(Change(verb="set", changes={"scan.radius_m": 0.4})))
    assert (orders, state.phase) == (["park", "event"], "fault")


def test_a_resume_in_flight_does_not_undo_a_stop():
    verbs, state, _ = stand_ins("paused", lambda _: setattr(state, "phase", "stopping"))
    asyncio.run(verbs.obey(Request(verb="resume")))
    assert state.phase == "stopping"


def test_a_stuck_disk_does_not_delay_a_pause(monkeypatch):
    answered = threading.Event()
    monkeypatch.setattr(
        "c2nlos_daemon.supervisor.commands.claim_in_folder", lambda *_: answered.wait(5)
    )
    verbs, _, orders = stand_ins("scanning")

    async def race():
        recording = asyncio.create_task(verbs.obey(Record(verb="record")))
        await asyncio.sleep(0)
        await verbs.obey(Request(verb="pause"))
        answered.set()
        await recording

    asyncio.run(race())
    assert orders == ["park", "record"]
