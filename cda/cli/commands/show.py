"""``cda show``."""

import re
import sys

from cda.cli import options
from cda.cli.output import print_json, say


def command(
    scenario: options.Scenario,
    strategy: options.Strategy = None,
    settings: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Check a scenario and print all its keys as TOML.

    Defaults are filled in. To start a scenario of your own: cda show smith > my.toml
    """
    from cda.scenario import load_scenario
    from cda.scenario.files import to_toml

    loaded = load_scenario(scenario, strategy=strategy, overrides=options.overrides(settings))
    if as_json:
        print_json(loaded.to_dict())
    else:
        # TOML is UTF-8, so in any other encoding only its escapes read back the same.
        is_unicode = "utf" in (getattr(sys.stdout, "encoding", None) or "utf").lower()
        unsafe = r"[\x7f-\xa0]" if is_unicode else r"[^\x00-\x7e]"
        say(re.sub(unsafe, _escape, to_toml(loaded.to_dict()).rstrip()))


def _escape(found: re.Match[str]) -> str:
    code = ord(found[0])
    return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"
