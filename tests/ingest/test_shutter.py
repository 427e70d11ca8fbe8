"""A shutter opens at any moment of a revolution, and lights only the rest of that circle."""

import numpy as np
import pytest

from c2nlos.ingest.stage import Ingest
from c2nlos.settings import Settings
from c2nlos_sim.rig import scanning_rig


def time_zero_m(scene_s, closed_turns):
    rig = scanning_rig(Settings())
    rig.advance(scene_s)
    rig.shutter(closed_turns == 0)
    ingest = Ingest(Settings(), rig.start_stream())
    ingest.feed(rig.advance(scene_s + closed_turns / 130))
    rig.shutter(True)
    frames = ingest.feed(rig.advance(rig.time_s + 0.05))
    # With a wrong time zero, the wall's own thousands of photons would be among these.
    assert max(len(frame.range_m) for frame in frames) < 2000
    assert min(frame.far_m.min() for frame in frames if frame.usable) > 4.5
    return ingest.alignment()["wall_s"] * 1.5e8


@pytest.mark.parametrize("first_marker_turns", [1, 4])
def test_the_wall_is_found_whenever_the_shutter_opens(first_marker_turns):
    true_m = time_zero_m(0.0, 0)
    for step, share in enumerate(np.linspace(0.5, 0.99, 50)):
        # Half a turn before a marker, whatever the object's place on its path.
        scene_s = (13 * step + 0.5) / 130.039
        found_m = time_zero_m(scene_s, first_marker_turns - 0.5 + share)
        np.testing.assert_allclose(found_m, true_m, atol=0.005, err_msg=f"{share=}")
