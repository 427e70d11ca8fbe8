"""What every result can do: be saved, plotted, shown in Jupyter and turned into a DataFrame."""

import copy
import io
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from c2nlos._arguments import checks_arguments
from c2nlos.errors import MissingLibraryError
from c2nlos.files._provenance import Provenance, saving
from c2nlos.files.kinds import FIGURE_SUFFIXES, Kind
from c2nlos.files.output import File, require_replaceable, require_suffix

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(ABC):
    """The base of what `c2nlos.track` and its neighbours return."""

    kind: ClassVar[Kind]
    suffixes: ClassVar[tuple[str, ...]]
    usual_suffix: ClassVar[str | None] = None  # For a name that promises no format.

    title: str = ""
    inputs: tuple[File, ...] = ()  # The files that it was made from, which `save` never replaces.
    provenance: Provenance | None = None  # What made it. `save` puts this in the file.

    @classmethod
    def outputs(
        cls, out: File | Iterable[File] | None, inputs: Iterable[File], force: bool
    ) -> list[Path]:
        """Return the names to save under. Call it first, so that a bad one wastes no work."""
        names = out if isinstance(out, Iterable) and not isinstance(out, str) else [out]
        paths = [Path(name) for name in names if name is not None]
        for path in paths:
            require_suffix(path, cls.suffixes, cls.usual_suffix)
            require_replaceable(path, inputs, cls.kind, force)
        return paths

    def kept(
        self,
        title: str,
        inputs: tuple[File, ...],
        paths: Iterable[Path],
        force: bool,
        provenance: Provenance | None = None,
    ) -> Self:
        """Return a copy that knows where it came from, having saved it under each of `paths`."""
        result = copy.copy(self)
        vars(result).update(title=title, inputs=inputs, provenance=provenance or self.provenance)
        for path in paths:
            result.save(path, force)
        return result

    @checks_arguments
    def save(self, path: File, force: bool = False) -> None:
        """Write it in the format that the suffix names.

        An earlier result of the same kind is replaced. Any other file needs `force`.
        """
        path = Path(path)
        suffix = require_suffix(path, self.suffixes, self.usual_suffix)
        with saving(
            path, self.provenance, source=self.inputs, kind=self.kind, force=force, suffix=suffix
        ) as scratch:
            if suffix in FIGURE_SUFFIXES:
                from c2nlos.files.figures import write_figure

                write_figure(self._figure(), scratch, self.kind, suffix)
            else:
                self._write(scratch, suffix)

    def plot(self) -> "Figure":
        """Draw it as a pyplot figure. In a script, `matplotlib.pyplot.show()` then opens it."""
        from matplotlib import pyplot

        figure = self._figure()
        adopt: Any = lambda *_, **__: figure  # noqa: E731
        return pyplot.figure(FigureClass=adopt)

    def to_pandas(self) -> Any:
        """Return it as a pandas DataFrame."""
        try:
            import pandas
        except ImportError as error:
            raise MissingLibraryError("pandas is not installed: `pip install pandas`.") from error
        return pandas.DataFrame(self._columns())

    def _repr_png_(self) -> bytes | None:
        from c2nlos.files.figures import write_png

        write_png(self._figure(), picture := io.BytesIO(), self.kind)
        return picture.getvalue()

    @abstractmethod
    def _figure(self) -> "Figure": ...

    @abstractmethod
    def _write(self, path: Path, suffix: str) -> None: ...

    @abstractmethod
    def _columns(self) -> Mapping[str, Any]: ...
