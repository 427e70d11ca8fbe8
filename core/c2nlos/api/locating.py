"""`c2nlos.locate`."""

from collections.abc import Mapping, Sequence
from typing import Any

from c2nlos._options import takes
from c2nlos._sources.notes import printing_notes
from c2nlos._sources.opening import open_empty_room, open_source
from c2nlos.api._requests import LocateRequest
from c2nlos.files.tables import ROOM_COLUMNS, Table
from c2nlos.localize.locate import locate as locate_in
from c2nlos.model.track import Track, in_room
from c2nlos.settings.search import MAX_OBJECTS


class Objects(Table):
    """One row for each still object, strongest first. `objects` has them as `Track`s."""

    kind = "objects"

    def __init__(
        self,
        objects: Sequence[Track],
        is_counts: bool = True,
        room: Mapping[str, Any] | None = None,
    ) -> None:
        rows = [[*o.position_m, *o.sigma_m, o.extent_m, o.photons] for o in objects]
        if room:
            for row, each in zip(rows, objects, strict=True):
                row += in_room(each.position_m, room)
        super().__init__(rows, ROOM_COLUMNS if room else ())
        self.objects = list(objects)
        self.is_counts = is_counts  # If not, `photons` is in the capture's own unit.


@takes(LocateRequest)
@printing_notes()
def locate(asked: LocateRequest) -> Objects:
    """Find the still objects in a recording or a capture. Of a grid, a circle is used."""
    source = open_source(asked.files, asked)
    inputs = source.inputs(asked.background)
    paths = Objects.outputs(asked.out, inputs, asked.force)
    sinogram = source.sinogram(asked.progress)
    settings = source.settings
    if asked.max_objects is not None:
        settings = settings.changed({"search.max_objects": min(asked.max_objects, MAX_OBJECTS)})
    search, room = settings.search, None
    if file := asked.background or settings.background:
        room = open_empty_room(source, file).background(like=source.rig_on(sinogram.pattern))
    found = locate_in(sinogram, search, room)
    objects = Objects(found, sinogram.is_counts, settings.room)
    provenance = source.provenance(asked, settings)
    return objects.kept(source.title, inputs, paths, asked.force, provenance)
