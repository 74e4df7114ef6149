"""``cda list``."""

from cda.cli import options
from cda.cli.output import print_json, say


def command(as_json: options.Json = False) -> None:
    """List the built-in scenarios and strategies."""
    from cda.registry import DESIGNS, STRATEGIES, find_design, find_strategy
    from cda.scenario import load_scenario
    from cda.scenario.files import builtin_files

    scenarios = [load_scenario(name) for name in builtin_files()]
    strategies = {name: find_strategy(name) for name in STRATEGIES}
    listing: dict[str, list[dict]] = {
        "scenarios": [
            {"name": each.name, "design": each.design, "description": each.description}
            for each in scenarios
        ],
        "strategies": [
            {
                "name": name,
                "designs": [d for d in DESIGNS if each.needs <= find_design(d).gives],
                "description": each.description,
            }
            for name, each in strategies.items()
        ],
    }
    if as_json:
        print_json(listing)
        return
    width = max(map(len, [*builtin_files(), *strategies]))
    for heading, rows in listing.items():
        say(heading.capitalize())
        for row in rows:
            say(f"  {row['name']:<{width}}  {row['description']}")
        say()
    say("Run one with: cda run SCENARIO [--strategy NAME]")
