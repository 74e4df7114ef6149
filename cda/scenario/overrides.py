"""Changes to a scenario's keys, before it is validated."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from cda.settings import KeyFault, fold, is_list, spelling

# One part of a dotted key. As in TOML, a part in quotes may hold dots.
_PART = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([^.]*?))\s*(?:\.|$)""")
_MOST_PARTS = 20


def parse_value(text: str) -> Any:
    """What follows the = of ``--set``: a TOML value, or else plain text.

    >>> parse_value("20"), parse_value("[0.1, 0.5]"), parse_value("True"), parse_value("zic")
    (20, [0.1, 0.5], True, 'zic')
    """
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        try:
            return float(text)  # ".5" and "5." are not TOML
        except ValueError:
            return text
    return parsed["value"] if len(parsed) == 1 else text


def with_key(data: Any, key: str, value: Any) -> Any:
    """A copy with one dotted key set. A number picks a list's entry, counting from 1.

    >>> with_key({"traders": [{"role": "buyer"}]}, "traders.1.strategy", "zic")
    {'traders': [{'role': 'buyer', 'strategy': 'zic'}]}
    >>> with_key({}, 'payoffs."BRK.B"', [1, 2])
    {'payoffs': {'BRK.B': [1, 2]}}
    """
    parts = ["".join(found) for found in _PART.findall(key[:1000].rstrip() + ".")[:-1]]
    if len(parts) > _MOST_PARTS or len(key) > 1000:
        raise KeyFault(key[:50], "is too long for a key")
    return _set(data, parts, 0, value)


def with_strategy(data: Mapping[str, Any], strategy: str) -> dict[str, Any]:
    """A copy in which every trader follows one strategy."""

    def follow(table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        own = table.get(spelling(table, "strategy"), data.get("strategy", strategy))
        same = fold(str(own)) == fold(strategy)
        dropped = ["strategy"] if same else ["strategy", "parameters"]
        return {key: value for key, value in table.items() if fold(str(key)) not in dropped}

    result = {**data, "strategy": strategy}
    if is_list(data.get("traders")):
        result["traders"] = [follow(table) for table in data["traders"]]
    if isinstance(data.get("role"), Mapping):
        result["role"] = {name: follow(table) for name, table in data["role"].items()}
    return result


def _set(node: Any, parts: list[str], depth: int, value: Any) -> Any:
    if depth == len(parts):
        return value
    part, above = parts[depth], ".".join(parts[:depth])
    if is_list(node):
        if not (part.isdecimal() and len(part) < 10 and 1 <= int(part) <= len(node)):
            raise KeyFault(
                ".".join(parts), f"{above} is a list: pick an entry from 1 to {len(node)} after it"
            )
        items = list(node)
        items[int(part) - 1] = _set(items[int(part) - 1], parts, depth + 1, value)
        return items
    if node is not None and not isinstance(node, Mapping):
        raise KeyFault(".".join(parts), f"{above} is a single value, with no keys inside it")
    table = dict(node or {})
    # A shell removes quotes, so a name that the table already has is known without them too.
    names = {
        end: spelling(table, ".".join(parts[depth:end])) for end in range(len(parts), depth, -1)
    }
    end = next((end for end, name in names.items() if name in table), depth + 1)
    table[names[end]] = _set(table.get(names[end]), parts, end, value)
    return table
