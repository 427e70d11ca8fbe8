"""Say what a picture of the window shows."""

from contextlib import suppress

from c2nlos.errors import InputError
from c2nlos.files._provenance import Provenance, provenance_of
from c2nlos_clients.viewer.feed import Feed
from c2nlos_clients.viewer.playback import Playback
from c2nlos_clients.viewer.store import Snapshot


def provenance_of_picture(feed: Feed, shown: Snapshot) -> Provenance:
    """Name the source, the moment and the settings. Blocks while a recording is checksummed."""
    moment = {"source": feed.name, "time_s": shown.time_s}
    if shown.positions:
        moment["unix_time_s"] = shown.positions.unix_time_s
    if isinstance(feed, Playback):
        with suppress(InputError):  # A recording that has been moved must not cost the picture.
            made = feed.provenance()
            return made | {"options": made["options"] | moment}
    # A daemon tells the viewer only some of its settings, so they are listed among the options.
    return provenance_of((), moment | (shown.changeable_settings if shown.status else {}))
