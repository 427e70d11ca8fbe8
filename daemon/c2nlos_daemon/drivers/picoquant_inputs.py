"""Set a PicoQuant time tagger's inputs and window: the calls that differ most between models."""

from dataclasses import replace

from c2nlos.errors import InputError
from c2nlos.settings import Settings
from c2nlos.settings.devices import PicoHarp
from c2nlos.settings.tagger import VARIANTS, Limits, Trigger
from c2nlos_daemon.drivers.phlib import Phlib


def set_picoharp_300(library: Phlib, index: int, wanted: PicoHarp) -> None:
    """Apply `[picoharp]`."""
    _, binning_steps = library.call("GetBaseResolution", index)
    if wanted.binning >= binning_steps:
        raise InputError(
            f"picoharp.binning is {wanted.binning}, but this device goes up to "
            f"{binning_steps - 1}. Lower it."
        )
    library.call("SetInputCFD", index, 0, wanted.sync_level_mv, wanted.sync_zero_cross_mv)
    library.call("SetInputCFD", index, 1, wanted.detector_level_mv, wanted.detector_zero_cross_mv)
    library.call("SetSyncOffset", index, wanted.sync_offset_ps)
    library.call("SetBinning", index, wanted.binning)
    library.call("SetOffset", index, wanted.offset_ps)
    library.call("SetMultistopEnable", index, int(wanted.multistop))


def set_later_model(
    library: Phlib, index: int, settings: Settings, limits: Limits, variant: str
) -> dict[int, bool]:
    """Apply `[tagger]` to the device that calls itself `variant`. Return which channels are on."""
    (channels,) = library.call("GetNumOfInputChannels", index)
    try:
        # Only now are the kind of trigger, the number of inputs and the finest bin known.
        wanted = settings.tagger_setup(replace(VARIANTS.get(variant, limits), inputs=channels))
        binning = wanted.binning(*library.call("GetBaseResolution", index))
    except ValueError as error:
        raise InputError(f"{error}.") from None
    _set_trigger(library, "Sync", (index,), wanted.sync)
    library.call("SetSyncChannelOffset", index, wanted.sync_offset_ps)
    is_on = {channel: channel + 1 in wanted.inputs for channel in range(channels)}
    for channel in is_on:
        _set_trigger(library, "Input", (index, channel), wanted.detector)
        library.call("SetInputChannelOffset", index, channel, 0)
        library.call("SetInputChannelEnable", index, channel, int(is_on[channel]))
    library.call("SetBinning", index, binning)
    library.call("SetOffset", index, wanted.offset_ns)
    return is_on


def _set_trigger(library: Phlib, side: str, where: tuple[int, ...], trigger: Trigger) -> None:
    if f"Set{side}TrgMode" in library.model.signatures:
        library.call(f"Set{side}TrgMode", *where, int(trigger.kind == "cfd"))
    if trigger.kind == "cfd":
        sign = library.model.cfd_sign
        library.call(f"Set{side}CFD", *where, sign * trigger.level_mv, sign * trigger.zero_cross_mv)
    else:
        library.call(f"Set{side}EdgeTrg", *where, trigger.level_mv, int(trigger.kind == "rising"))
