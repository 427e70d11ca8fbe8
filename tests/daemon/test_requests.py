"""Whatever bytes reach the control socket, reading them gives a request or an InputError."""

import json
from contextlib import suppress

import msgpack
from hypothesis import example, given, settings, strategies as st

from c2nlos.errors import InputError
from c2nlos.files.naming import claim_in_folder
from c2nlos.protocol.requests import VERBS, Record, parse_request
from c2nlos.settings import Settings
from c2nlos.settings.service import Storage
from c2nlos.settings.validation import dotted_keys

values = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.floats() | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=3)
    ),
    max_leaves=5,
)
keys = st.sampled_from(["v", "name", "stop", "clear", "duration_s", "changes", "other"])
maps = st.builds(
    lambda verb, rest: {"verb": verb, **rest},
    st.sampled_from(list(VERBS)),
    st.dictionaries(keys, values, max_size=3),
)


def read(raw):
    try:
        assert parse_request(raw).verb in VERBS
    except InputError as error:
        assert 0 < len(str(error).encode()) < 4000


@settings(max_examples=200)
@given(st.binary(max_size=40))
@example(b"{" + b'"a":[' * 10_000)
@example(b"\x91" * 60_000)
@example(b"\xdd\xff\xff\xff\xff")
@example(b'{"verb": "\\ud800"}')
@example(b'{"verb": "set", "changes": {"a": ' + b"[" * 400 + b"]" * 400 + b"}}")
@example(msgpack.packb({"verb": "record", "name": msgpack.ExtType(1, b"x")}))
def test_any_bytes(raw):
    read(raw)


@settings(max_examples=200)
@given(maps, st.integers(0, 60), st.binary(max_size=1))
def test_nearly_right_requests(request, at, noise):
    for raw in (msgpack.packb(request), json.dumps(request).encode()):
        read(raw)
        read(raw[:at] + noise + raw[at + 1 :])


@settings(max_examples=200)
@given(st.sampled_from(list(dotted_keys(Settings))) | st.text(max_size=8), values)
def test_any_change_is_valid_or_refused(key, value):
    with suppress(InputError):
        changed = Settings().changed({key: value})
        assert Settings.model_validate(changed.model_dump()) == changed


@given(name=st.text("ab./\\: é", max_size=8))
def test_an_accepted_name_stays_in_the_folder(tmp_path_factory, name):
    folder = tmp_path_factory.getbasetemp().resolve() / "names"
    with suppress(InputError):
        request = parse_request(msgpack.packb({"verb": "record", "name": name}))
        assert isinstance(request, Record)
        storage = Storage(folder=str(folder), stop_free_mb=0)
        assert folder in claim_in_folder(request.name, "run", ".ptu", storage).resolve().parents
