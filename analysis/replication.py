"""What the replication scripts share: their options, and their section of the table."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

ROOT = Path(__file__).resolve().parents[1]

Verdict = Literal["reproduced", "close", "not reproduced", "cannot be checked", "ours only"]


class Row(NamedTuple):
    """One figure: as printed, and ours with its Monte Carlo standard error."""

    figure: str
    printed: str
    ours: str
    verdict: Verdict


def parser(description: str | None) -> argparse.ArgumentParser:
    """The options that every script takes. A script may add its own."""
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--quick", action="store_true", help="few runs; print, write nothing")
    options.set_defaults(fewer=1)
    options.add_argument("--jobs", type=int, default=-1, help="worker processes (default: all)")
    options.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data")
    options.add_argument("--page", type=Path, default=ROOT / "docs" / "replication.md")
    options.add_argument("--figures", type=Path, default=ROOT / "docs" / "figures")
    return options


def sample_size(options: argparse.Namespace, full: int, quick: int) -> int:
    """How many runs to make. A quick run notes by how much it falls short, at most."""
    if not options.quick:
        return full
    options.fewer = max(options.fewer, full / quick)
    return quick


def with_error(value: float, error: float, digits: int = 2) -> str:
    """A figure and its Monte Carlo standard error."""
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def publish(
    options: argparse.Namespace, script: str, title: str, rows: Sequence[Row], notes: str = ""
) -> None:
    """Print a script's section and, unless the run was quick, rewrite it in the page.

    ``script`` is the script's ``__file__``; ``notes`` is Markdown that follows the table.
    """
    name = Path(script).name
    lines = [f"## {title}", "", f"Command: `python analysis/{name}`", ""]
    lines += ["| figure | printed | ours | verdict |", "|---|---|---|---|"]
    lines += ["| " + " | ".join(text.replace("|", r"\|") for text in row) + " |" for row in rows]
    section = "\n".join([*lines, "", notes.strip()]).strip()
    print(section)
    if options.quick:
        print(f"\nThis quick run has up to {options.fewer:.0f} times fewer runs than the page.")
        return
    start, end = f"<!-- {name} -->", f"<!-- end of {name} -->"
    block = f"{start}\n{section}\n{end}"
    page = options.page.read_text(encoding="utf-8") if options.page.exists() else ""
    pattern = f"{re.escape(start)}.*{re.escape(end)}"
    page, replaced = re.subn(pattern, lambda _: block, page, flags=re.DOTALL)
    options.page.write_text(page if replaced else f"{page}\n{block}\n", encoding="utf-8")
