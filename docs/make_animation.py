"""Make the README's picture, images/round-the-corner.gif, from the demo's simulated room."""

import tempfile
from pathlib import Path

import c2nlos
from c2nlos.settings import load_settings

ROOT = Path(__file__).parents[1]
PICTURE = ROOT / "docs" / "images" / "round-the-corner.gif"
ZONE = {"name": "doorway", "x_m": [-1.0, -0.1], "z_m": [1.2, 2.0]}
START_S, DURATION_S = 7.0, 7.0  # The second person comes in at 5 s, and walks a lap in 7 s.


def room_rig():
    return load_settings(ROOT / "config" / "demo-room.toml").changed(
        {"zones": [ZONE], "search.target": "person", "search.learn_background": True}
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        run = Path(folder, "room.ptu")
        c2nlos.simulate(run, config=room_rig(), duration_s=START_S + DURATION_S + 0.1)
        c2nlos.track(run, out=PICTURE, start_s=START_S, duration_s=DURATION_S)
    print(f"Wrote {PICTURE}, of {PICTURE.stat().st_size / 1e6:.2f} MB.")
