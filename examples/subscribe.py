"""Print positions from a c2nlos daemon. Needs only `pip install pyzmq msgpack`.

Usage: python subscribe.py [ADDRESS] [REVOLUTIONS]
"""

import sys

import msgpack
import zmq

address = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5556"
revolutions = int(sys.argv[2]) if len(sys.argv) > 2 else 130

with zmq.Context() as context, context.socket(zmq.SUB) as socket:
    socket.subscribe("positions")
    socket.connect(address)
    for _ in range(revolutions):
        if not socket.poll(10_000):
            sys.exit(f"No positions from {address} in 10 s. Start `c2nlos demo` first.")
        message = msgpack.unpackb(socket.recv_multipart()[1])
        for track in message["tracks"]:
            x, y, z = track["position_m"]
            print(f"frame {message['frame']}: track {track['id']} at {x:.3f} {y:.3f} {z:.3f} m")
