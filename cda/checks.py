"""Checks on the arrays, counts and levels that users hand to the statistics."""

import numpy as np
from numpy.typing import ArrayLike

from cda.errors import InputError
from cda.session import Session


def finite_array(values: ArrayLike, name: str, ndim: int = 1) -> np.ndarray:
    """``values`` as floats of ``ndim`` dimensions, or an error that names the first bad one."""
    if isinstance(values, Session):
        raise InputError(
            f"{name} takes numbers, not a session. See cda.analysis.summarize(session), "
            "or pass a column such as session.trades.price."
        )
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only: {error}.") from None
    if array.ndim != ndim:
        raise InputError(f"{name} must have {ndim} dimension(s), but has shape {array.shape}.")
    if not (finite := np.isfinite(array)).all():
        place = tuple(np.argwhere(~finite)[0].tolist())
        where = f"{name}{list(place)}" if place else name
        raise InputError(f"{where} is {array[place]}, and must be a finite number.")
    return array


def whole_number(value: object, name: str, least: int) -> int:
    """``value`` as an int, or an error that names it."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, but is {value!r}.")
    return int(value)


def check_level(level: float, usual: float) -> None:
    """Refuse a level that is not a probability, or that is of the other sort than ``usual``.

    A significance level is at most one half, and a confidence level at least one half.
    """
    sort, other = ("significance", "confidence")[:: 1 if usual < 0.5 else -1]
    meaning = f"level is a {sort} level here, such as {usual}"
    if isinstance(level, str) or not 0 < finite_array(level, "level", ndim=0) < 1:
        raise InputError(f"level must lie between 0 and 1, but is {level!r}. The {meaning}.")
    if (level - 0.5) * (usual - 0.5) < 0:
        raise InputError(f"The {meaning}, but {level:g} is a {other} level. Use {1 - level:g}.")


def positive(value: float, name: str) -> float:
    """``value``, if it is a finite number above 0."""
    if (number := finite_array(value, name, ndim=0).item()) <= 0:
        raise InputError(f"{name} must be above 0, but is {value}.")
    return number


def check_omegas(omega_up: float, omega_down: float) -> None:
    """Refuse a pair that cannot be the chances of a right and of a wrong signal."""
    up, down = positive(omega_up, "omega_up"), positive(omega_down, "omega_down")
    if up < down or up + down > 1:
        raise InputError(
            "omega_up and omega_down are the chances of a right and of a wrong signal, so omega_up "
            f"must be the larger and their sum at most 1. Got {omega_up} and {omega_down}."
        )
