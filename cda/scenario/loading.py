"""From a name, a file or a table to a validated Scenario."""

import difflib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from cda.designs import Profile
from cda.designs.custom.design import Design
from cda.designs.settings import Scenario
from cda.errors import InputError, suggest
from cda.registry import builtin_files, design_names, find_design
from cda.scenario.files import locate, read_toml
from cda.scenario.overrides import with_key, with_strategy
from cda.settings import KeyFault, explain, fold, fold_keys, merged

ScenarioSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Scenario | type[Design]


def load_scenario(
    source: ScenarioSource,
    *,
    strategy: str | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Scenario:
    """A validated scenario, from a name, a TOML path, a dict of keys, a Scenario or a Design.

    ``strategy`` puts every trader on one strategy, by name. ``overrides`` then sets dotted keys.

    >>> load_scenario("smith", overrides={"market.max_price": 500}).market.max_price
    500.0
    """
    if isinstance(source, Scenario) and strategy is None and not overrides:
        return source
    if not isinstance(overrides, Mapping | None):
        raise InputError('overrides must be a dict of keys and values, such as {"periods": 20}.')
    label, data, profile = _read(source)
    try:
        data = _with_base(fold_keys(data))
        if strategy is not None:
            data = with_strategy(data, strategy)
        for key, value in (overrides or {}).items():
            data = with_key(data, str(key), value)
        return _validate(fold_keys(data), profile)
    except ValueError as fault:
        raise explain(fault, label) from None


def _read(source: ScenarioSource) -> tuple[str, Mapping[str, Any], Profile | None]:
    """What to call the source in a message, its keys, and its design if it brings its own."""
    if isinstance(source, Scenario):
        return source.name, source.model_dump(exclude_none=True), source.profile
    if isinstance(source, type) and issubclass(source, Design):
        return (profile := source._profile()).name, {"design": profile.name}, profile
    if isinstance(source, Mapping):
        return "scenario", source, None
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "A scenario is a name, a TOML path, a dict or a subclass of cda.Design (the class "
            f"itself), not a {type(source).__name__}."
        )
    path, label = locate(source), os.fspath(source)
    return label, _named(path) if path else {"design": label}, None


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


def _validate(data: dict[str, Any], profile: Profile | None) -> Scenario:
    if "design" not in data:
        if near := difflib.get_close_matches("design", data, n=1, cutoff=0.75):
            raise KeyFault(near[0], "unknown key. Did you mean 'design'?")
        raise KeyFault("design", f"is required. Choose from: {', '.join(design_names())}")
    try:
        if profile is None or profile.name != data["design"]:
            profile = find_design(fold(data["design"]))
    except ValueError as error:
        raise KeyFault("design", str(error)) from None
    return profile.keys.checked(data)
