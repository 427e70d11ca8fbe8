"""PicoQuant's codes for the layout of a record."""

from dataclasses import dataclass

from c2nlos.errors import InputError
from c2nlos.model.stream import PICOHARP_T3


@dataclass(frozen=True)
class Layout:
    """One kind of T3 record."""

    name: str
    bins: int = 32768  # Values that dtime can take.
    wrap: int = 1024  # Laser pulses between overflows.
    counts_overflows: bool = True  # One overflow record may stand for several.


T3_LAYOUTS = {
    PICOHARP_T3: Layout("PicoHarp T3", 4096, 65536, counts_overflows=False),
    0x00010304: Layout("HydraHarp v1 T3", counts_overflows=False),
    0x01010304: Layout("HydraHarp v2 T3"),
    0x00010305: Layout("TimeHarp 260 N T3"),
    0x00010306: Layout("TimeHarp 260 P T3"),
    0x00010307: Layout("MultiHarp or PicoHarp 330 T3"),
}
# By the names that --record-type takes.
RECORD_TYPES = {
    "picoharp": PICOHARP_T3,
    "hydraharp1": 0x00010304,
    "hydraharp2": 0x01010304,
    "timeharp260n": 0x00010305,
    "timeharp260p": 0x00010306,
    "multiharp": 0x00010307,
    "picoharp330": 0x00010307,
}
T2_NAMES = {code - 0x100: layout.name.replace("T3", "T2") for code, layout in T3_LAYOUTS.items()}


def t2_error(source: str) -> InputError:
    """Explain why T2 records are of no use."""
    return InputError(
        f"{source} was recorded in T2 mode, which does not time photons from the laser pulse. "
        "Record in T3 mode."
    )


def layout_of(record_type: int, source: str = "The stream") -> Layout:
    """Return the layout with this code, or say why it cannot be read."""
    if record_type in T3_LAYOUTS:
        return T3_LAYOUTS[record_type]
    if record_type in T2_NAMES:
        raise t2_error(source)
    known = ", ".join(layout.name for layout in T3_LAYOUTS.values())
    raise InputError(
        f"{source} has the unknown record type {record_type:#010x}. c2nlos reads {known}."
    )
