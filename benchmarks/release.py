"""This checkout's speed, as ratios to that of the first release.

    python benchmarks/release.py [crowds] [batches] [long] [million]

It needs git, and unpacks the release under build/. Each round starts a new process for each
version, since where a process's memory happens to lie moves its speed by several percent. A case is
run once to warm it. Then the two take turns, each going first in every other round, which gives one
ratio of CPU time per order, or per session. The table shows the median of the rounds and their
range. "million" is one run of this checkout, by the wall clock, and is left out unless it is named.
"""

import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import time
from pathlib import Path
from typing import Any

RELEASE = "7e5a29e"
ROUNDS = 15
ROOT = Path(__file__).resolve().parents[1]

_CROWD = {"traders.1.copies": 100, "traders.2.copies": 100}
# For each part, a label and the arguments of ``single`` or of ``batch``.
CASES: dict[str, dict[str, list[Any]]] = {
    "crowds": {
        "ZIP, 2,200 traders": ["smith", _CROWD | {"periods": 10}],
        "two-sided ZIP, 2,200 traders": ["two-sided", {"traders.1.copies": 200, "periods": 10}],
        "Bayesian, 2,200 traders": ["bfp", {"traders": 2200, "periods": 3}],
    },
    "long": {
        "ZIP, 22 traders": ["smith", {"periods": 6000}],
        "ZI-C, 22 traders": ["smith", {"periods": 6000, "strategy": "zic"}],
        "two-sided ZIP, 22 traders": ["two-sided", {"periods": 15000}],
        "Bayesian, 22 traders": ["bfp", {"traders": 22, "periods": 3000}],
        "`bpz`": ["bpz", {"periods": 300}],
    },
    "batches": {"`smith`, one core": ["smith", 2000], "`bfp`, one core": ["bfp", 2000]},
}


def single(scenario: str, overrides: dict[str, Any]) -> float:
    """CPU-seconds for each order of one run, with every table built."""
    import cda

    start = time.process_time()
    orders = len(cda.run(scenario, 0, overrides=overrides).tables["orders"])
    return (time.process_time() - start) / orders


def batch(scenario: str, runs: int, jobs: int = 1) -> float:
    """Seconds for each session of a batch with its intervals: of the CPU, or else of the clock."""
    import cda

    clock = time.process_time if jobs == 1 else time.perf_counter
    start = clock()
    cda.run_many(scenario, runs, 1, jobs=jobs, progress=False).intervals()
    return (clock() - start) / runs


def serve() -> None:
    for line in sys.stdin:
        case = json.loads(line)
        print((single if isinstance(case[1], dict) else batch)(*case), flush=True)


class Version:
    """A process that has imported ``cda`` from this folder."""

    def __init__(self, folder: Path) -> None:
        self.process = subprocess.Popen(
            [sys.executable, __file__, "--serve"],
            env=os.environ | {"PYTHONPATH": str(folder)},
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def seconds(self, case: list[Any]) -> float:
        print(json.dumps(case), file=self.process.stdin, flush=True)
        return float(self.process.stdout.readline())


def unpacked_release() -> Path:
    folder = ROOT / "build" / f"release-{RELEASE}"
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE, "cda"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def one_round(cases: dict[str, list[Any]], release_first: bool) -> dict[str, tuple[float, float]]:
    """Each case's microseconds in the release, and now."""
    old, new, found = Version(unpacked_release()), Version(ROOT), {}
    turns = (old, new) if release_first else (new, old)
    for label, case in cases.items():
        taken = {each: 1e6 * each.seconds(case) for each in turns * 2}  # the second time counts
        found[label] = taken[old], taken[new]
    for each in turns:
        each.process.communicate()
    return found


def main(parts: list[str]) -> None:
    if unknown := set(parts) - {*CASES, "million"}:
        sys.exit(f"Unknown part {unknown.pop()!r}.\n\n{__doc__}")
    cases = {label: case for part in parts or CASES for label, case in CASES.get(part, {}).items()}
    rounds = [one_round(cases, number % 2 == 0) for number in range(ROUNDS if cases else 0)]
    print("| | µs in the release | µs now | times as fast | range |\n|---|--:|--:|--:|--:|")
    for label in cases:
        before, now = zip(*(each[label] for each in rounds), strict=True)
        ratios = [old / new for old, new in zip(before, now, strict=True)]
        medians = "{:.4g} | {:.4g} | {:.2f}".format(*map(statistics.median, (before, now, ratios)))
        print(f"| {label} | {medians} | {min(ratios):.2f} to {max(ratios):.2f} |", flush=True)
    if "million" in parts:
        version = Version(ROOT)
        version.seconds(["smith", 10])
        minutes = version.seconds(["smith", 10**6, 2]) * 10**6 / 60
        print(f"A million `smith` sessions on two cores: {minutes:.1f} minutes")


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main(sys.argv[1:])
