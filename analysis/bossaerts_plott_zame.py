"""Replicate Bossaerts, Plott and Zame (2001), and study the size and power of their test."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from replication import Row, Verdict, parser, publish, sample_size, with_error
from studies.perturbed_economy import PerturbedEconomy

import cda
from cda.analysis import capm_prices, capm_test, summarize, two_way_test

PRINTED = {"000320": (222, 200, 0.2), "000509": (221, 199, 0.3), "000511": (221, 199, 0.2)}
TABLE_5 = [[1, 4, 13], [2, 4, 3], [8, 6, 0]]
PAYOFFS = np.array([[170, 370, 150], [160, 190, 250]])
COUNTS, RISK_AVERSION, SUPPLY = np.array([15, 14, 15]), (2.3e-3, 2.8e-4, 1.5e-4), (172, 268)
ERROR = 2.0  # the s.d. of each of eq. 22's two errors, in units
DRAWS, RUNS = 1000, 100

TESTS: dict[str, dict[str, Any]] = {
    "default": {},
    "no price noise": {"price_noise": 0},
    "the paper's (eigenvector, no price noise)": {"weighting": "eigenvector", "price_noise": 0},
}

NOTES = f"""
All simulations are of experiment 000511, with 8 periods; larger markets repeat its 44 traders.
"With errors", both of eq. 22's errors are normal with a standard deviation of {ERROR:g} units, and
nobody goes bankrupt, so that N stays fixed. The paper gives no size for the errors, no period
length and no trading rule: these are our choices, and none was fitted to a printed figure. We take
{DRAWS:,} draws of eq. 8's economy and {RUNS} traded sessions a row. Tests are at the 5% level, and
standard errors are clustered by session.

- Table 2's note gives b^N = 0.2 for 000511, but Table 1 implies 0.28, as it does for 000509.
- The p-levels in Tables 2 and 4 are not χ² tail areas (1.3 is printed as .17, where the tail is
  .25). Ours are. Table 5's counts rest on the printed levels.
- On draws, the eigenvector weighting takes cov(p) from closing prices, and on traded sessions from
  all price changes. The scale of the risk tolerances depends on that choice, and so does the size.
  On traded sessions its matrix is far too large, and it never rejects. Its rejections are counted
  among the periods that have a result.
- B's risk premium is 1.3 francs, so a tick of 1 franc is coarse. The test then rejects a true model
  too often unless it allows for price noise, as the default does. That allowance is ours, not the
  paper's. The rows for eq. 8 have none, so they overstate the power on a market with a coarse tick.
- On traded sessions b^N misses its true value by a few percent: a last trade is not exactly the
  price that clears the market.
- The standard error of b^N leaves out the persistent errors that look like risk tolerance, and so
  its intervals are too narrow when errors persist.

![Trade prices](figures/bpz-prices.png)
![The Sharpe-ratio gap](figures/bpz-sharpe-gap.png)
![Holdings](figures/bpz-holdings.png)

The figures show one session with errors (seed 1).
"""


def economy(copies: int, persistent: float = ERROR) -> PerturbedEconomy:
    """Eq. 8's economy for experiment 000511."""
    moments = PAYOFFS.mean(axis=1), np.cov(PAYOFFS, ddof=0)
    aversion = np.repeat(RISK_AVERSION, COUNTS * copies)
    return PerturbedEconomy(*moments, SUPPLY / COUNTS.sum(), aversion, persistent, ERROR)


def scenario(copies: int, error: float, tick: float = 1) -> cda.Scenario:
    """Experiment 000511, traded."""
    changes: dict[str, Any] = {f"traders.{n}.count": copies * c for n, c in enumerate(COUNTS, 1)}
    if error:
        sizes = {"persistent_error": error, "transient_error": error}
        changes |= {"strategies.mean-variance": sizes, "bankruptcy": "none"}
    return cda.load_scenario("bpz-000511", overrides=changes | {"market.tick": tick})


def tested(*data: Any, **options: Any) -> dict[str, float]:
    """One session's means over its periods."""
    with warnings.catch_warnings(action="ignore"):
        table = capm_test(*data, **options).periods
    kept = table[table["flag"].isna()]
    miss = (kept["risk_aversion"] - economy(1).market_risk_aversion).abs()
    return {
        "rejected": 100 * (kept["p_value"] < 0.05).mean(),
        "flagged": 100 * (1 - len(kept) / len(table)),
        "estimate": 1000 * kept["risk_aversion"].mean(),
        "covered": 100 * (miss < 1.96 * kept["se"]).mean(),
    }


def drawn(seed: int, market: PerturbedEconomy, shift: Any = 0, **options: Any) -> dict[str, float]:
    """The test on one draw, with ``shift`` added to the last period's prices alone."""
    holdings, prices = market.draw(np.random.default_rng(seed), 8)
    known = {"mean": market.mean, "covariance": market.covariance, **options}
    if not shift:
        return tested(holdings, prices, **known)
    prices[-1] += shift
    return {"rejected": 100 * (capm_test(holdings, prices, **known).periods["p_value"][7] < 0.05)}


def traded(seed: int, market: cda.Scenario) -> dict[str, float]:
    """One traded session: its last period, its mean mispricing, and each version of the test."""
    session = cda.run(market, seed)
    summary = summarize(session)
    figures = summary.iloc[-1].to_dict()
    figures["mispricing"] = (
        (summary["closing_prices.A"] - summary["equilibrium_prices.A"]).abs().mean()
    )
    for name, options in TESTS.items():
        figures |= {f"{name}: {key}": value for key, value in tested(session, **options).items()}
    return figures


class Study:
    """Figures by session, over the seeds 0, 1, ..."""

    def __init__(self, options: argparse.Namespace, job: Callable, *data: Any, **more: Any) -> None:
        full = DRAWS if job is drawn else RUNS
        count = sample_size(options, full, full // 25)
        tasks = (delayed(job)(seed, *data, **more) for seed in range(count))
        self._rows = Parallel(1 if options.quick else options.jobs)(tasks)

    def mean(self, key: str) -> float:
        return float(self._values(key).mean())

    def text(self, key: str, digits: int = 1) -> str:
        values = self._values(key)
        return with_error(values.mean(), values.std(ddof=1) / np.sqrt(len(values)), digits)

    def _values(self, key: str) -> np.ndarray:
        values = np.array([row[key] for row in self._rows], float)
        return values[~np.isnan(values)]


def verdict(agrees: bool) -> Verdict:
    return "reproduced" if agrees else "not reproduced"


def ours(figure: str, value: str) -> Row:
    return Row(figure, "", value, "ours only")


def printed_rows() -> Iterator[Row]:
    for name, (a, b, aversion) in PRINTED.items():
        session = cda.run(f"bpz-{name}", 1, overrides={"periods": 1})
        prices = capm_prices(session).loc[1, ["A", "B"]]
        agrees = prices.round().tolist() == [a, b]
        found = ", ".join(f"{price:.2f}" for price in prices)
        yield Row(f"CAPM prices of A and B, {name}", f"{a}, {b}", found, verdict(agrees))
        true = 1000 / (1 / session.traders["risk_aversion"]).mean()
        agrees = round(true, 1) == aversion
        yield Row(f"b^N × 1,000, {name}", f"{aversion}", f"{true:.3f}", verdict(agrees))
    chi2 = two_way_test(TABLE_5).chi2
    yield Row("Table 5, χ² from its counts", "19.9", f"{chi2:.2f}", verdict(round(chi2, 1) == 19.9))
    yield Row("Tables 2 and 4", "by period", "needs the subjects' data", "cannot be checked")


def drawn_rows(options: argparse.Namespace) -> Iterator[Row]:
    for copies in (1, 10):
        market, label = economy(copies), f"Eq. 8, N = {44 * copies}"
        default = Study(options, drawn, market)
        paper = Study(options, drawn, market, weighting="eigenvector")
        yield ours(f"{label}, least squares: rejections, %", default.text("rejected"))
        yield ours(f"{label}, least squares: not positive definite, %", default.text("flagged"))
        true = 1000 * market.market_risk_aversion
        yield ours(f"{label}: b^N × 1,000 (true {true:.4f})", default.text("estimate", 4))
        yield ours(f"{label}: 95% intervals that cover b^N, %", default.text("covered"))
        yield ours(f"{label}, eigenvector: rejections, %", paper.text("rejected"))
        yield ours(f"{label}, eigenvector: not positive definite, %", paper.text("flagged"))
        for shift, what in (((-5, 0), "A is 5 francs"), ((0, -1), "B is 1 franc")):
            power = Study(options, drawn, market, shift).text("rejected")
            yield ours(f"{label}: rejections when {what} too cheap, %", power)
    covered = Study(options, drawn, economy(1, persistent=0)).text("covered")
    yield ours("Eq. 8, N = 44, transient errors alone: 95% intervals that cover b^N, %", covered)


def traded_rows(options: argparse.Namespace) -> Iterator[Row]:
    exact = Study(options, traded, scenario(1, 0))
    for asset, price in zip("AB", PRINTED["000511"], strict=False):
        key = f"closing_prices.{asset}"
        figure = f"Traded without errors: last closing price of {asset}"
        yield Row(
            figure,
            f"{price} (theory)",
            exact.text(key, 2),
            verdict(abs(exact.mean(key) - price) < 1),
        )
    yield ours("Traded without errors: efficiency, %", exact.text("efficiency", 2))
    yield ours("Traded without errors: separation distance", exact.text("separation_distance", 3))
    yield from size_rows("Traded without errors", exact)
    for copies in (1, 3, 10):
        label = f"Traded with errors, N = {44 * copies}"
        study = Study(options, traded, scenario(copies, ERROR))
        yield ours(f"{label}: mean distance of A from its CAPM price", study.text("mispricing", 2))
        yield ours(f"{label}: separation distance", study.text("separation_distance", 3))
        if copies != 3:
            yield from size_rows(label, study)
            fine = Study(options, traded, scenario(copies, ERROR, tick=0.01))
            yield from size_rows(f"{label}, tick 0.01", fine)


def size_rows(label: str, study: Study) -> Iterator[Row]:
    sizes = "; ".join(study.text(f"{name}: rejected") for name in TESTS)
    yield ours(f"{label}: rejections, % (default; no price noise; the paper's test)", sizes)
    yield ours(f"{label}: b^N × 1,000", study.text("default: estimate", 3))


def draw_figures(options: argparse.Namespace) -> None:
    session = cda.run(scenario(1, ERROR), 1)
    options.figures.mkdir(parents=True, exist_ok=True)
    cda.plots.capm_price_chart(session).savefig(options.figures / "bpz-prices.png", dpi=80)
    cda.plots.sharpe_gap_chart(session).savefig(options.figures / "bpz-sharpe-gap.png", dpi=80)
    cda.plots.holdings_chart(session).savefig(options.figures / "bpz-holdings.png", dpi=80)


def main() -> None:
    options = parser(__doc__).parse_args()
    rows = [*printed_rows(), *drawn_rows(options), *traded_rows(options)]
    if not options.quick:
        draw_figures(options)
    publish(options, __file__, "Bossaerts, Plott and Zame: portfolio markets", rows, NOTES)


if __name__ == "__main__":
    main()
