"""Which of a table's columns holds which field of a session."""

import copy
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from cda.errors import InputError, list_names, suggest
from cda.readers import columns
from cda.readers.columns import column_name, fold, label, require, words
from cda.readers.guessing import NAMES, SIDE_WORDS, YES, guess_fields, plain

FIELDS = tuple(NAMES)
_COUNTING_WORD = r"(?i)^(?:(?:trading )?(?:periode?|round|day)|runde|[pr])[ _#.]*"


class Fields:
    """A table, and the fields found in it. ``chosen`` is the user's map; "" turns a field off."""

    def __init__(
        self, table: pd.DataFrame, chosen: Mapping[str, str] | None = None, prefix: str = ""
    ) -> None:
        self.table, self.prefix = table, prefix
        self.chosen = {field: str(name) for field, name in (chosen or {}).items()}
        self.used: dict[str, str] = {}
        self._usual = guess_fields(table, self.chosen)

    def __contains__(self, field: object) -> bool:
        return field in self._usual

    def __len__(self) -> int:
        return len(self.table)

    def rows(self, keep: np.ndarray) -> "Fields":
        """The same fields, in some of the rows."""
        some = copy.copy(self)
        if keep.dtype != bool or not keep.all():
            some.table = self.table.iloc[keep]
        return some

    def ignore(self, *fields: str) -> None:
        """Act as if the table lacked these fields."""
        self._usual = {field: name for field, name in self._usual.items() if field not in fields}

    def name(self, field: str) -> str:
        """The column that holds a field."""
        if field not in self._usual:
            raise InputError(
                f"{columns.source(self.table)} has no column for the {field}. Name it with --map "
                f"{self.prefix}{field}=COLUMN. The columns: "
                f"{list_names((name[:40] for name in self.table.columns), 30)}."
            )
        try:
            return self.used.setdefault(field, column_name(self.table, self._usual[field]))
        except InputError as error:
            raise InputError(f"{error} Use --map {self.prefix}{field}=COLUMN.") from None

    def cells(self, field: str) -> pd.Series:
        """A field as the table has it."""
        return self.table[self.name(field)]

    def numbers(self, field: str, allow_missing: bool = False) -> np.ndarray:
        """A field as floats."""
        return columns.numbers(self.table, self.name(field), allow_missing=allow_missing)

    def whole(self, field: str) -> np.ndarray:
        """A field as integers; 1 throughout if the table lacks it."""
        if field not in self:
            return np.ones(len(self), dtype=int)
        is_text = self.cells(field).dtype.kind == "O"
        values = self._counted(field) if is_text else self.numbers(field)
        self.require(field, (values % 1 == 0) & (abs(values) < 2**53), "{} is not a whole number")
        return values.astype(int)

    def _counted(self, field: str) -> np.ndarray:
        """Numbers that may follow a word, as in "Round 3"."""
        self.require(field, self.cells(field).notna().to_numpy(), columns.MISSING)
        codes, found = pd.factorize(self.cells(field))
        digits = pd.Series([label(each) for each in found], dtype=object).str.replace(
            _COUNTING_WORD, "", regex=True
        )
        return pd.to_numeric(digits, errors="coerce").to_numpy(float)[codes]

    def quantities(self, field: str = "quantity") -> np.ndarray:
        """Positive numbers, as integers if they are; 1 throughout if the table lacks the field."""
        if field not in self:
            return np.ones(len(self), dtype=int)
        values = self.numbers(field)
        self.require(field, (values > 0) & (values < 1e12), "{} is not a number of units")
        return whole_if_possible(values)

    def labels(self, field: str, allow_missing: bool = False) -> pd.Series:
        """Names or numbers that identify something: integers where they all are, else text."""
        cells = self.cells(field).reset_index(drop=True)
        if not allow_missing:
            self.require(field, cells.notna().to_numpy(), "the cell is empty")
        if cells.dtype.kind in "iuf" and cells.notna().all() and (cells % 1 == 0).all():
            return cells.astype(int)
        return as_names(cells)

    def words(self, field: str) -> pd.Series:
        """A field of keywords, folded to lower case."""
        return words(self.cells(field))

    def flags(self, field: str) -> np.ndarray:
        """A field of yes and no."""
        flag = self.words(field).map(YES)
        self.require(field, flag.notna().to_numpy(), "'{}' is neither yes nor no")
        return flag.to_numpy(bool)

    def buys(self, field: str = "side") -> np.ndarray:
        """For each row, whether it is on the buying side."""
        if plain(self.name(field)) in ("isbuyer", "isbid"):
            return self.flags(field)
        side = self.words(field).map(SIDE_WORDS)
        fault = "'{}' is neither buy nor sell. Write those, or 1 and 0 in a column called is_buyer"
        self.require(field, side.notna().to_numpy(), fault)
        return (side == "buy").to_numpy()

    def traded(self) -> np.ndarray | None:
        """The rows that a column of yes and no calls traded, if there is one. Empty is no."""
        if "traded" not in self:
            return None
        flag = self.words("traded").map(YES | {"": False})
        if "traded" not in self.chosen and flag.isna().any():
            del self.used["traded"]
            return None
        self.require("traded", flag.notna().to_numpy(), "'{}' is neither yes nor no")
        return flag.to_numpy(bool)

    def require(self, field: str, sound: np.ndarray, fault: str) -> None:
        """Refuse the first row that is not sound, by its row and column."""
        require(self.table, self.name(field), sound, fault)

    def locate(self, field: str, rows: np.ndarray) -> str:
        """The address of the first of these rows, and how many there are."""
        count = f" ({rows.sum():,} such rows)" if rows.sum() > 1 else ""
        return columns.locate(self.table, int(np.argmax(rows)), self.name(field)) + count

    def holds_field(self, name: str) -> bool:
        """Whether this column is some field's, read or not."""
        return name in self._usual.values()

    def spare(self) -> list[str]:
        """The columns that no field has been read from."""
        return [name for name in self.table.columns if name not in self.used.values()]


def check_field(field: str, known: Iterable[str] = FIELDS) -> str:
    """A field's proper name."""
    names = {fold(name): name for name in known}
    if fold(field) not in names:
        raise InputError(
            f"--map takes FIELD=COLUMN, and {field!r} is no field. {suggest(field, names.values())}"
        )
    return names[fold(field)]


def as_names(cells: pd.Series) -> pd.Series:
    """Labels as text, with 3.0 as "3"."""
    if isinstance(cells.dtype, pd.StringDtype):
        return cells
    return cells.astype(object).map({each: label(each) for each in cells.dropna().unique()})


def whole_if_possible(values: np.ndarray) -> np.ndarray:
    """Integers, unless that would change a value."""
    return values.astype(int) if (values % 1 == 0).all() else values
