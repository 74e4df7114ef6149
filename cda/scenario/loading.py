"""From a name, a file or a table to a validated Scenario."""

import difflib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from cda.designs.settings import Scenario
from cda.errors import InputError, suggest
from cda.registry import DESIGNS, find_design
from cda.scenario.files import builtin_files, locate, read_toml
from cda.scenario.overrides import merged, with_key, with_strategy
from cda.settings import KeyFault, explain, fold, fold_keys

ScenarioSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Scenario


def load_scenario(
    source: ScenarioSource,
    *,
    strategy: str | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Scenario:
    """A validated scenario, from a built-in name, a TOML path, a dict of keys or a Scenario.

    ``strategy`` puts every trader on one built-in strategy. ``overrides`` then sets dotted keys.

    >>> load_scenario("smith", overrides={"market.max_price": 500}).market.max_price
    500.0
    """
    if isinstance(source, Scenario) and strategy is None and not overrides:
        return source
    if not isinstance(overrides, Mapping | None):
        raise InputError('overrides must be a dict of keys and values, such as {"periods": 20}.')
    label, data = _read(source)
    try:
        data = _with_base(fold_keys(data))
        if strategy is not None:
            data = with_strategy(data, strategy)
        for key, value in (overrides or {}).items():
            data = with_key(data, str(key), value)
        return _validate(fold_keys(data))
    except ValueError as fault:
        raise explain(fault, label) from None


def _read(source: ScenarioSource) -> tuple[str, Mapping[str, Any]]:
    """What to call the source in a message, and its keys."""
    if isinstance(source, Scenario):
        return source.name, source.model_dump(exclude_none=True)
    if isinstance(source, Mapping):
        return "scenario", source
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A scenario is a built-in name, a TOML path or a dict, not a {type(source).__name__}."
        )
    return os.fspath(source), _named(locate(source))


def _named(path: Path) -> dict[str, Any]:
    data = read_toml(path)
    return data if "name" in map(fold, data) else {"name": path.stem, **data}


def _with_base(data: dict[str, Any]) -> dict[str, Any]:
    """Lay the keys over those of the built-in scenario that ``base`` names."""
    if "base" not in data:
        return data
    builtin, name = builtin_files(), fold(str(data.pop("base")))
    if name not in builtin:
        raise KeyFault("base", f"{name!r} is not a built-in scenario. {suggest(name, builtin)}")
    base = _with_base(read_toml(builtin[name]))
    return merged(base | {"description": ""}, data)


def _validate(data: dict[str, Any]) -> Scenario:
    if "design" not in data:
        if near := difflib.get_close_matches("design", data, n=1, cutoff=0.75):
            raise KeyFault(near[0], "unknown key. Did you mean 'design'?")
        raise KeyFault("design", f"is required. Choose from: {', '.join(DESIGNS)}")
    try:
        design = find_design(fold(data["design"]))
    except ValueError as error:
        raise KeyFault("design", str(error)) from None
    return design.engine.settings.checked(data)
