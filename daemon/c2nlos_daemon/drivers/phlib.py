"""PicoQuant's PHLib 3 through ctypes: finding it, calling it, and its errors in plain words."""

import ctypes
import os
import sys
import time
from ctypes import POINTER, c_char_p, c_double, c_int, c_uint
from pathlib import Path
from typing import Any

from c2nlos._util.arrays import Words
from c2nlos.errors import DeviceError, MissingLibraryError

DEVICES = 8
OPEN_FAIL = -1
USB_GLITCHES = (-36, -37)

_RETRY_S = 0.1
_INT_OUT, _DOUBLE_OUT = POINTER(c_int), POINTER(c_double)
_TEXT_BYTES = 16384  # The longest text that any function writes.

# As in the vendor's header. Its manual differs on GetBaseResolution, GetWarningsText and
# SetMarkerHoldoffTime, and is wrong.
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "GetLibraryVersion": (c_char_p,),
    "GetErrorString": (c_char_p, c_int),
    "OpenDevice": (c_int, c_char_p),
    "CloseDevice": (c_int,),
    "Initialize": (c_int, c_int),
    "GetHardwareInfo": (c_int, c_char_p, c_char_p, c_char_p),
    "GetFeatures": (c_int, _INT_OUT),
    "GetBaseResolution": (c_int, _DOUBLE_OUT, _INT_OUT),
    "GetHardwareDebugInfo": (c_int, c_char_p),
    "Calibrate": (c_int,),
    "SetSyncDiv": (c_int, c_int),
    "SetInputCFD": (c_int, c_int, c_int, c_int),
    "SetSyncOffset": (c_int, c_int),
    "SetBinning": (c_int, c_int),
    "SetOffset": (c_int, c_int),
    "SetMultistopEnable": (c_int, c_int),
    "GetResolution": (c_int, _DOUBLE_OUT),
    "SetMarkerEdges": (c_int,) * 5,
    "SetMarkerEnable": (c_int,) * 5,
    "SetMarkerHoldoffTime": (c_int, c_int),
    "GetCountRate": (c_int, c_int, _INT_OUT),
    "GetWarnings": (c_int, _INT_OUT),
    "GetWarningsText": (c_int, c_char_p, c_int),
    "StartMeas": (c_int, c_int),
    "GetFlags": (c_int, _INT_OUT),
    "ReadFiFo": (c_int, POINTER(c_uint), c_int, _INT_OUT),
    "CTCStatus": (c_int, _INT_OUT),
    "StopMeas": (c_int,),
}

_WHERE_FROM = (
    "Install PHLib 3.0.0.3 from PicoQuant (picoquant.com, PicoHarp 300, software), or set "
    "picoharp.library to its file."
)
_CURES = (
    ((-2, -11, -16), "Close the other program that is using it, such as PicoHarp or SymPhoTime."),
    ((-18, -19), "Library access and TTTR mode are paid options: ask PicoQuant if it has both."),
    ((-17,), "Check the [picoharp] settings against the device's manual."),
    ((-9, -32, -33), "Reinstall PHLib together with its USB driver."),
    ((-35,), "Plug it into a USB 2.0 or 3 port, with no hub."),
    (range(-78, -63), "Switch it off and on. If this comes back, send the log to PicoQuant."),
)
_LAST_CURE = "Check its power and USB cable, and switch it off and on."


class PhlibError(DeviceError):
    """A call that PHLib refused."""

    def __init__(self, message: str, code: int = 0) -> None:
        super().__init__(message)
        self.code = code


def library_candidates(
    platform: str = sys.platform, bits_64: bool = sys.maxsize > 2**32
) -> list[str]:
    """List the names and places that PicoQuant's installers use."""
    if platform == "win32":
        name = "phlib64.dll" if bits_64 else "phlib.dll"
        programs = Path(os.environ.get("PROGRAMFILES", "C:/Program Files"))
        return [name, str(programs / "PicoQuant" / "PH300-PHLibv30" / name)]
    return ["libph300.so", f"/usr/local/{'lib64' if bits_64 else 'lib'}/ph300/phlib.so"]


def _load(path: str | None) -> ctypes.CDLL:
    candidates = library_candidates()
    if path and Path(path).is_dir():
        names = dict.fromkeys(Path(candidate).name for candidate in candidates)
        candidates = [str(Path(path, name)) for name in names]
    elif path:
        candidates = [path]
    problem = f"is not installed (looked for {' and '.join(candidates)})"
    for candidate in candidates:
        try:
            if sys.platform == "win32":
                return ctypes.WinDLL(candidate)
            return ctypes.CDLL(candidate)
        except OSError as error:
            if Path(candidate).is_absolute() and Path(candidate).exists():
                problem = (
                    f"will not load from {candidate} ({error}). It must have as many bits as "
                    "Python, and on Linux it needs libusb 0.1"
                )
    raise MissingLibraryError(f"PHLib, the PicoHarp's library, {problem}. {_WHERE_FROM}")


class Phlib:
    """The loaded library. Not re-entrant: keep all calls on one thread."""

    def __init__(self, path: str | None = None) -> None:
        self._library = _load(path)
        self._functions: dict[str, Any] = {}
        self._declare("GetLibraryVersion")
        self.version: str = self.call("GetLibraryVersion")[0]
        if self.version.partition(".")[0] != "3":
            raise MissingLibraryError(
                f"PHLib, the PicoHarp's library, is version {self.version}, whose functions differ "
                f"from those of version 3. {_WHERE_FROM}"
            )
        for name in _SIGNATURES:
            self._declare(name)

    def call(self, name: str, *inputs: int) -> list[Any]:
        """Call `PH_<name>` with its integer arguments, and return what it wrote to the others."""
        given = iter(inputs)
        arguments = [next(given) if kind is c_int else _output(kind) for kind in _SIGNATURES[name]]
        code = self._functions[name](*arguments)
        if code in USB_GLITCHES:  # Working rigs see these now and then.
            time.sleep(_RETRY_S)
            code = self._functions[name](*arguments)
        self._check(name, code)
        values = [argument.value for argument in arguments if not isinstance(argument, int)]
        return [v.decode("latin-1").strip() if isinstance(v, bytes) else v for v in values]

    def read_fifo(self, index: int, buffer: Words) -> int:
        """Fill `buffer`, or wait 80 ms, and return the number of records.

        Never retried, since a failed read may have lost records.
        """
        filled = c_int()
        pointer = buffer.ctypes.data_as(POINTER(c_uint))
        self._check("ReadFiFo", self._functions["ReadFiFo"](index, pointer, len(buffer), filled))
        return filled.value

    def _declare(self, name: str) -> None:
        try:
            function = getattr(self._library, f"PH_{name}")
        except AttributeError:
            raise MissingLibraryError(
                f"The library found as PHLib has no PH_{name}. {_WHERE_FROM}"
            ) from None
        function.argtypes, function.restype = _SIGNATURES[name], c_int
        self._functions[name] = function

    def _check(self, name: str, code: int) -> None:
        if code >= 0:
            return
        text = _output(c_char_p)
        if "GetErrorString" in self._functions:
            self._functions["GetErrorString"](text, code)
        cure = next((cure for codes, cure in _CURES if code in codes), _LAST_CURE)
        raise PhlibError(
            f"The PicoHarp failed in PH_{name} with error {code} "
            f"({text.value.decode('latin-1')}). {cure}",
            code,
        )


def _output(kind: Any) -> Any:
    if kind is c_char_p:
        return ctypes.create_string_buffer(_TEXT_BYTES)
    return c_int() if kind is _INT_OUT else c_double()
