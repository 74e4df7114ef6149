"""The cost of one Toda-Walsh replication (T = 500, 4,000 households), and its use of the cores."""

import argparse
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from cda.analysis import TodaWalshEconomy

sys.path.append(str(Path(__file__).resolve().parents[1] / "analysis"))
from studies.toda_walsh import Plan, replicate


def direct_criteria(consumption: np.ndarray, age: np.ndarray, excess: np.ndarray) -> Callable:
    """The standard and cohort criteria at one γ, in NumPy. Cohorts are assigned beforehand."""
    cuts = np.quantile(age[:-1], [0.2, 0.4, 0.6, 0.8], axis=1, keepdims=True)
    first_cell = 5 * np.arange(len(excess))[:, None]
    cells = [(first_cell + (ages > cuts).sum(axis=0)).ravel() for ages in (age[:-1], age[1:] - 1)]
    sizes = [np.bincount(each) for each in cells]

    def evaluate(gamma: float = 6.5) -> tuple[float, float]:
        powers = consumption**-gamma
        means = powers.mean(axis=1)
        before = np.bincount(cells[0], powers[:-1].ravel()) / sizes[0]
        after = np.bincount(cells[1], powers[1:].ravel()) / sizes[1]
        errors = excess @ (after / before).reshape(-1, 5) / len(excess)
        return np.mean(means[1:] / means[:-1] * excess) ** 2, errors @ errors

    return evaluate


def cpu_seconds(work: Callable[[], object], repeats: int) -> float:
    work()
    start = time.process_time()
    for _ in range(repeats):
        work()
    return (time.process_time() - start) / repeats


def rate(jobs: int, count: int) -> float:
    """Replications a second of wall time, once the workers are warm."""
    with Parallel(jobs) as pool:
        for size in (4 * effective_n_jobs(jobs), count):
            seeds, start = np.random.SeedSequence(1).spawn(size), time.perf_counter()
            pool(delayed(replicate)(TodaWalshEconomy(), Plan(), seed) for seed in seeds)
    return count / (time.perf_counter() - start)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=30)
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes (default: all)")
    options = parser.parse_args()
    economy, seeds = TodaWalshEconomy(), np.random.SeedSequence(1)
    sample = economy.simulate(500, 4000, seed=1)
    excess = (sample.stock_return - sample.risk_free)[1:]
    work = {
        "one direct evaluation of the standard and cohort criteria": direct_criteria(
            sample.consumption, sample.age, excess
        ),
        "simulating the sample": lambda: economy.simulate(500, 4000, seed=1),
        "a replication: simulation, three estimates, their standard errors and J": lambda: (
            replicate(economy, Plan(), seeds.spawn(1)[0])
        ),
    }
    costs = {name: cpu_seconds(each, options.repeats) for name, each in work.items()}
    print("| T = 500, 4,000 households | CPU-seconds | direct evaluations |\n|---|---|---|")
    for name, cost in costs.items():
        print(f"| {name} | {cost:.3f} | {cost / next(iter(costs.values())):.1f} |")
    if (jobs := effective_n_jobs(options.jobs)) > 1:
        rates = {count: rate(count, count * options.repeats) for count in (1, jobs)}
        print("\n| processes | replications a second | speed-up |\n|---|---|---|")
        for count, each in rates.items():
            print(f"| {count} | {each:.1f} | {each / rates[1]:.2f} |")


if __name__ == "__main__":
    main()
