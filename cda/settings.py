"""Validated, frozen settings: the base of scenarios and of strategies' parameters."""

import math
import numbers
import reprlib
from collections.abc import Mapping
from types import UnionType
from typing import Annotated, Any, Self, TypeAlias, Union, cast, get_args, get_origin

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    model_validator,
)

from cda.errors import InputError, suggest

MAX_AMOUNT = 1e9


class KeyFault(ValueError):
    """Raised by a validator, to blame a key (a dotted path) below the table being checked."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def check_number(value: Any, low: float, high: float) -> float:
    """A finite number within [low, high]. Text and booleans are not numbers."""
    if isinstance(value, bool) or not isinstance(value, (int, float, numbers.Real)):
        raise ValueError(f"must be a number, not {reprlib.repr(value)}")
    if not low <= cast(float, value) <= high:  # NaN too
        span = f"from {low:,.15g} to {high:,.15g}"
        raise ValueError(f"must be a number {span}, not {reprlib.repr(value)}")
    return float(value)


def number(low: float = 0, high: float = MAX_AMOUNT) -> PlainValidator:
    """For ``Annotated[float, number(0, 1)]``."""
    return PlainValidator(lambda value: check_number(value, low, high))


def whole(low: int = 0, high: int = int(MAX_AMOUNT)) -> PlainValidator:
    """For ``Annotated[int, whole(1, 10)]``."""

    def check(value: Any) -> int:
        if not check_number(value, low, high).is_integer():
            raise ValueError(f"must be a whole number, not {value}")
        return int(value)

    return PlainValidator(check)


def drawn(low: float, high: float) -> PlainValidator:
    """For ``Annotated[Drawn, drawn(0, 1)]``: a number, or [low, high] to draw from uniformly."""

    def check(value: Any) -> float | tuple[float, float]:
        if not is_list(value):
            return check_number(value, low, high)
        ends = [check_number(end, low, high) for end in value]
        if len(ends) != 2 or ends[0] > ends[1]:
            raise ValueError(f"must be a number or [low, high], not {reprlib.repr(value)}")
        return ends[0], ends[1]

    return PlainValidator(check)


def one_of(*names: str) -> PlainValidator:
    """For ``Annotated[str, one_of("buyer", "seller")]``, in any letter case."""

    def check(value: Any) -> str:
        if (name := fold(value)) not in names:
            raise ValueError(f"{reprlib.repr(value)} is not known. {suggest(name, names)}")
        return name

    return PlainValidator(check)


def fold(name: Any) -> str:
    """A key or a name, in the one spelling that the package compares."""
    if not isinstance(name, str):
        raise ValueError(f"must be text in quotes, not {reprlib.repr(name)}")
    return name.strip().lower()


def fold_keys(table: Any) -> dict[str, Any]:
    """A table with its keys folded."""
    if not isinstance(table, Mapping):
        raise ValueError(f"must be a table of keys and values, not {reprlib.repr(table)}")
    folded: dict[str, Any] = {}
    for key, value in table.items():
        if (name := fold(str(key))) in folded:
            raise KeyFault(name, "is given twice, in different letter case")
        folded[name] = value
    return folded


def merged(base: Any, changes: Any) -> Any:
    """``changes`` over ``base``: tables merge key by key, and anything else is replaced."""
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return changes
    result = dict(base)
    for key, value in changes.items():
        spelt = spelling(base, key)
        result[spelt] = merged(base.get(spelt), value)
    return result


def spelling(table: Mapping[str, Any], key: str) -> str:
    """The key as the table already spells it."""
    return next((own for own in table if fold(str(own)) == fold(str(key))), key)


def is_list(value: Any) -> bool:
    """Whether a value is a TOML array, or what a Python user would pass for one."""
    return isinstance(value, list | tuple | range) or np.ndim(value) > 0


def _check_flag(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"must be true or false, not {reprlib.repr(value)}")
    return bool(value)


Flag: TypeAlias = Annotated[bool, PlainValidator(_check_flag)]
Name: TypeAlias = Annotated[str, BeforeValidator(fold)]
Amount: TypeAlias = Annotated[float, number()]
Seconds: TypeAlias = Annotated[float, number(0.001)]
Drawn: TypeAlias = Annotated[float | tuple[float, float], PlainSerializer(lambda value: value)]


def summary_line(code: type) -> str:
    """The first line of a user's docstring, as a description."""
    return (code.__doc__ or "").strip().partition("\n")[0].rstrip(".")


def key_type(kind: Any, low: float = -MAX_AMOUNT, high: float = MAX_AMOUNT) -> Any:
    """A user's annotation, with numbers and flags as strict as those of our own keys."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin in (list, tuple, dict, Union, UnionType):
        inner = tuple(key_type(part, low, high) for part in parts)
        return (Union if origin is UnionType else origin)[inner]
    whole_number = Annotated[int, whole(math.ceil(low), math.floor(high))]
    strict = {float: Annotated[float, number(low, high)], int: whole_number, bool: Flag}
    return strict.get(kind, kind) if isinstance(kind, type) else kind


class Settings(BaseModel):
    """A table of keys. Letter case does not matter, and an unknown key gets a suggestion."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if isinstance(data, cls):
            return data
        table = fold_keys(data)
        for key in table:
            if key not in cls.model_fields:
                raise KeyFault(key, f"unknown key. {cls._hint(key)}")
        return table

    @classmethod
    def _hint(cls, key: str) -> str:
        return suggest(key, cls.model_fields)

    @classmethod
    def checked(cls, data: Any, key: str = "") -> Self:
        """Validate a table that stands at ``key``, or raise a KeyFault for its first fault."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise _first_fault(error, key) from None


def _first_fault(error: ValidationError, key: str) -> KeyFault:
    first = error.errors()[0]
    path = [key, *(part + 1 if isinstance(part, int) else part for part in first["loc"])]
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, KeyFault):
        path.append(cause.key)
    if cause is not None:
        message = str(cause)
    elif first["type"] == "missing":
        message = "is required"
    elif first["type"] in ("tuple_type", "list_type"):
        message = f"must be a list, not {reprlib.repr(first['input'])}"
    else:
        message = (
            f"{first['msg'].replace('Input should', 'must')}, not {reprlib.repr(first['input'])}"
        )
    return KeyFault(".".join(str(part) for part in path if part != ""), message)


def explain(fault: ValueError, source: str) -> InputError:
    """The error that the user sees: where, which key, and what is wrong."""
    key = fault.key if isinstance(fault, KeyFault) else ""
    message = ": ".join(part for part in (source, key, str(fault)) if part)
    return InputError(message if message[-1] in ".?" else f"{message}.")
