"""A session: a few tidy tables and where they came from."""

import functools
import html
import os
import platform
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from cda._version import __version__
from cda.errors import MissingDataError, wrong_type
from cda.output import as_path
from cda.session import folder as storage
from cda.session.quotes import quotes_table


class Coded(NamedTuple):
    """A column of labels, held as positions in ``labels``; −1 is a missing one."""

    codes: np.ndarray
    labels: Sequence[str]


Columns = dict[str, np.ndarray | Coded]
Table: TypeAlias = pd.DataFrame | Columns | Callable[[], Columns]


class Session:
    """The record of one market session.

    Each table is a DataFrame and an attribute: ``session.trades``, ``session.orders``,
    ``session.traders``, ``session.values``, ``session.holdings``, ``session.periods``, and any
    that the design adds. ``session["trades"]`` is the same table. What the source did not record
    is absent: ask with ``"orders" in session``.

    ``session.quotes`` has the best bid and ask, and the units at each, with one row per change.
    It is rebuilt from the orders when it is first asked for, and is not saved.

    ``design`` names the kind of market, and so the statistics that apply. ``scenario`` and
    ``seed`` reproduce a simulated session. ``metadata`` is any further JSON-ready detail.
    ``environment`` has the versions and the platform of the process that made the session: by
    default, this one.

    ``trader_objects`` holds the ``cda.Trader`` objects that traded, by their numbers, with whatever
    they have learnt. They are not saved, and they do not come back from a batch.
    """

    trader_objects: Mapping[int, Any] = MappingProxyType({})
    _inputs: Sequence[Path] = ()  # the files that it was read from, which saving never replaces
    _quotes: pd.DataFrame | None = None

    def __init__(
        self,
        tables: Mapping[str, Table],
        *,
        name: str = "session",
        design: str | None = None,
        seed: int | None = None,
        scenario: Mapping[str, Any] | None = None,
        metadata: Mapping[str, Any] | None = None,
        environment: Mapping[str, str] | None = None,
    ) -> None:
        if not isinstance(tables, Mapping):
            raise wrong_type(tables, 'tables by name, such as {"trades": frame}')
        for table in tables.values():
            if not (callable(table) or isinstance(table, pd.DataFrame | Mapping)):
                raise wrong_type(table, "a DataFrame for each table")
        for value, kind, expected in (
            (name, str, "text for name"),
            (design, str | None, "text for design"),
            (seed, int | np.integer | None, "a whole number for seed"),
            (scenario, Mapping | None, "a dict for scenario"),
            (metadata, Mapping | None, "a dict for metadata"),
            (environment, Mapping | None, "a dict for environment"),
        ):
            if not isinstance(value, kind):
                raise wrong_type(value, expected)
        # A table may be a function or plain arrays until someone asks for it, so that a batch
        # of short runs never pays for pandas.
        self._tables = dict(tables)
        self.name = name
        self.design = design
        self.seed = None if seed is None else int(seed)
        self.scenario = scenario
        self.metadata = dict(metadata or {})
        self.environment = dict(this_environment() if environment is None else environment)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by name."""
        return {name: self[name] for name in self._tables}

    def has(self, table: str, *columns: str) -> bool:
        """Whether the session has this table, with all of these columns."""
        return table in self._tables and all(name in self._stored(table) for name in columns)

    def column_names(self, table: str) -> list[str]:
        """The names of a table's columns, without building the DataFrame."""
        return list(self._stored(table))

    def column(self, table: str, name: str) -> np.ndarray:
        """One column as an array, without building the DataFrame."""
        stored = self._stored(table)
        if name not in stored:
            raise MissingDataError(f"The {table} table of this session has no {name!r} column.")
        column = stored[name]
        if not isinstance(column, Coded):
            return np.asarray(column)
        if column.codes.min(initial=0) < 0:
            return np.array([*column.labels, np.nan], object)[column.codes]
        return np.asarray(column.labels)[column.codes]

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        format: str = "parquet",
        force: bool = False,
        attachments: Mapping[str, Callable[[Path], object]] | None = None,
    ) -> Path:
        """Write the session to a new folder, whole or not at all.

        ``format`` is ``"parquet"`` or ``"csv"``. ``force`` replaces a session saved there before,
        and never touches a file that it does not list, or that this session was read from.
        ``attachments`` maps further file names to functions that write them, such as
        ``{"chart.png": figure.savefig}``.
        """
        writers = storage.files(self, format, attachments or {})
        return storage.write(as_path(folder), writers, force, self._inputs)

    def _stored(self, name: str) -> pd.DataFrame | Columns:
        if name == "quotes" and name not in self._tables:
            if self._quotes is None:
                self._quotes = quotes_table(self)
            return self._quotes
        if name not in self._tables:
            hint = " Use cda.analysis.summarize(session)." if name.startswith("summar") else ""
            raise MissingDataError(
                f"This session has no {name!r} table. It has: {', '.join(self._tables)}.{hint}"
            )
        table = self._tables[name]
        if callable(table):
            table = self._tables[name] = table()
        return table

    def __contains__(self, table: object) -> bool:
        return table in self._tables

    def __getitem__(self, name: str) -> pd.DataFrame:
        table = self._stored(name)
        if not isinstance(table, pd.DataFrame):
            table = self._tables[name] = to_frame(table)
        return table

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._tables, *["quotes"] * ("orders" in self)]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_tables": self.tables, "trader_objects": {}}

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}: {len(table):,}" for name, table in self.tables.items())
        return f"<Session {self._title()}; rows in {sizes}>"

    def _repr_html_(self) -> str:
        contents = pd.DataFrame(
            [(name, len(t), ", ".join(map(str, t.columns))) for name, t in self.tables.items()],
            columns=["table", "rows", "columns"],
        )
        with pd.option_context("display.max_colwidth", None):
            listing = contents.to_html(index=False, border=0)
        return f"<p><b>Session</b> {html.escape(self._title())}</p>{listing}"

    def _title(self) -> str:
        return self.name if self.seed is None else f"{self.name}, seed {self.seed}"


@functools.cache
def this_environment() -> Mapping[str, str]:
    """What a result may depend on, beside its scenario and seed. It names no machine or user."""
    if "numba" in sys.modules:  # the installed version may have changed since it was imported
        numba = sys.modules["numba"].__version__
    else:
        from importlib.metadata import version

        numba = version("numba")
    return {
        "cda-lab": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "numba": numba,
        "platform": f"{platform.system()} {platform.machine()}",
    }


def to_frame(columns: Columns) -> pd.DataFrame:
    """A DataFrame over these arrays, with coded columns as categoricals."""
    return pd.DataFrame(
        {
            name: pd.Categorical.from_codes(column.codes, list(column.labels), validate=False)
            if isinstance(column, Coded)
            else column
            for name, column in columns.items()
        },
        copy=False,
    )


def load(folder: str | os.PathLike[str]) -> Session:
    """Open a folder written by ``Session.save`` or ``cda run --out``, or a zip file of one."""
    header, tables = storage.read(as_path(folder))
    return Session(tables, **header)


def is_saved(path: str | os.PathLike[str]) -> bool:
    """Whether a path is one for ``load``, and not a data file."""
    named = as_path(path)
    # Path.is_dir raises on a name that is too long.
    return os.path.isdir(named) or named.name == storage.MANIFEST or storage.is_archive(named)  # noqa: PTH112
