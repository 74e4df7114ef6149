"""Gathers the commands, and turns bad input into a message and exit status 2."""

import importlib
import pkgutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Annotated, Any

import typer

from cda._version import __version__
from cda.cli import commands
from cda.cli.output import note
from cda.errors import InputError
from cda.text import SPELL


def _group(package: ModuleType) -> typer.Typer:
    group = typer.Typer(
        help=package.__doc__,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for found in pkgutil.iter_modules(package.__path__):
        module = importlib.import_module(f"{package.__name__}.{found.name}")
        if found.ispkg:
            group.add_typer(_group(module), name=found.name)
        else:
            summary = module.command.__doc__.partition("\n")[0]  # or it is cut short
            group.command(found.name, short_help=summary)(_interruptible()(module.command))
    return group


@contextmanager
def _interruptible() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as interrupt:
        note(" ".join(["Interrupted.", *getattr(interrupt, "__notes__", [])]))
        raise typer.Exit(130) from None


def _show_version(asked: bool) -> None:
    if asked:
        print(f"cda-lab {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    note(f"Warning: {message}")


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a narrow code page must not make "α" a crash
            stream.reconfigure(errors=SPELL)
    app = _group(commands)
    app.callback(help=commands.__doc__)(_options)
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="cda")
        except InputError as error:
            note(f"Error: {error}")
            sys.exit(2)
        except MemoryError:
            note("Error: Out of memory. Use fewer periods, traders or runs, or less data.")
            sys.exit(1)
        except OSError as error:
            note(f"Error: {error}.")
            _drop_unwritten_output()
            sys.exit(1)


def _drop_unwritten_output() -> None:
    """If standard output is what failed, keep Python from trying again at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            sys.stdout.close()
