"""Pass a daemon's positions and events on as OSC, for Max, TouchDesigner, Unity and the like.

Install python-osc (`pip install python-osc`), start a daemon, and run `python osc.py --port 9000`.

    /c2nlos/track    id x y z             for each track, in each revolution
    /c2nlos/zone     name count           for each zone, with the number of tracks inside it
    /c2nlos/arrival  name id seconds      for each track that is heading for a zone
    /c2nlos/enter    name id time_s
    /c2nlos/leave    name id time_s
    /c2nlos/note     text -1 time_s
    /c2nlos/marker   input -1 time_s

A name is always an argument and never part of an address, where `/` and `*` have meanings.
"""

import argparse
from contextlib import suppress

from pythonosc.udp_client import SimpleUDPClient

from c2nlos_clients import Subscriber


def osc_messages(topic, body):
    """Yield the address and the arguments of each OSC message for one message of the stream."""
    if topic == "events":
        track_id = -1 if body["track_id"] is None else body["track_id"]
        yield f"/c2nlos/{body['kind']}", [text(body["name"]), track_id, body["time_s"]]
        return
    for track in body["tracks"]:
        yield "/c2nlos/track", [track["id"], *track["position_m"]]
    for zone in body.get("zones", []):
        name = text(zone["name"])
        yield "/c2nlos/zone", [name, len(zone["inside"])]
        for arrival in zone["arrivals"]:
            yield "/c2nlos/arrival", [name, arrival["track_id"], arrival["arrival_s"]]


def text(name):
    """Remove null characters, since OSC takes one for the end of the text."""
    return name.replace("\0", "")


def main():
    parser = argparse.ArgumentParser(description="Pass c2nlos's positions and events on as OSC.")
    parser.add_argument("--connect", default="tcp://127.0.0.1:5556", help="the daemon's stream")
    parser.add_argument("--host", default="127.0.0.1", help="the computer that takes the OSC")
    parser.add_argument("--port", default=9000, type=int, help="its UDP port")
    options = parser.parse_args()
    client = SimpleUDPClient(options.host, options.port)
    with Subscriber(options.connect, ["positions", "events"]) as stream:
        while True:
            for address, arguments in osc_messages(*stream.receive()):
                client.send_message(address, arguments)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        main()
