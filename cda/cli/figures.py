"""``--plot`` and ``--report``: check the file's name before the work, and save it afterwards."""

import contextlib
import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cda import output
from cda.cli.printing import note
from cda.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ENDINGS = {"--plot": (".png", ".svg", ".pdf"), "--report": (".html", ".htm")}


class Target:
    """The file of an option, if it was given. An older file that holds ``mark`` needs no force."""

    def __init__(
        self, option: str, path: Path | None, force: bool, inputs: Any, mark: str = ""
    ) -> None:
        self._path, self._force, self._inputs, self._mark = path, force, inputs, mark
        if path is None:
            return
        if path.suffix.lower() not in (endings := _ENDINGS[option]):
            raise InputError(
                f"{option} needs a file that ends in {', '.join(endings)}, not {path}."
            )
        self._check(path)

    def plot(self, draw: Callable[[], "Figure"]) -> None:
        """Save a figure."""
        if self._path is not None:
            self._save(self._path, drawn(draw, self._path.suffix[1:].lower()))

    def page(self, make: Callable[[], str]) -> None:
        """Save a web page."""
        if self._path is not None:
            with _drawing("report"):
                page = make().encode(errors="replace")
            self._save(self._path, output.data(page))
            note(f"Wrote the report to {self._path}")

    def _save(self, path: Path, writer: output.Writer) -> None:
        path, old = self._check(path)
        output.write(path.parent, {path.name: writer}, old)

    def _check(self, path: Path) -> tuple[Path, list[str]]:
        old, force = [], self._force
        with contextlib.suppress(OSError, RuntimeError):  # output.check says what is wrong
            path = output.as_path(path)
            path = path.resolve() if path.is_symlink() else path
            if path.is_file():
                old = [path.name]
                with path.open("rb") as file:
                    force |= bool(self._mark) and self._mark.encode() in file.read(200)
        output.check(path.parent, [path.name], old, force=force, inputs=self._inputs)
        return path, old


def drawn(draw: Callable[[], "Figure"], format: str = "png") -> output.Writer:
    """Draw a figure in memory, and give a writer of it."""
    with _drawing("chart"):
        draw().savefig(image := io.BytesIO(), format=format)
    return output.data(image.getvalue())


@contextlib.contextmanager
def _drawing(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise InputError(f"Cannot draw the {what}: {str(error) or repr(error)}") from error
