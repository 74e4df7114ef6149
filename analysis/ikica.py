"""The people in the four Full markets of Ikica et al., against their ZI-C and ZIP twins.

It needs ikica-double-auctions.csv in --data: the order log in the authors' repository,
github.com/ikicab/Trading-in-a-Black-Box.
"""

import pandas as pd
from matplotlib.figure import Figure
from replication import Row, parser, publish, sample_size, with_error

import cda
from cda.experiments.twin import Twin
from cda.plots import style
from cda.plots.comparisons import add_legend, draw_bands
from cda.readers.sessions import Source

SEED = 1
FIGURES = {
    "α, period 1": ("alpha", [1]),
    "α, periods 6-10": ("alpha", range(6, 11)),
    "efficiency": ("efficiency", range(1, 11)),
}
NOTES = """
The data are those of Ikica, Jantschgi, Nax, Nuñez Duran and Pradelski. The robots' figures are
means over {runs:,} runs of each market, with their standard errors. No parameter was fitted. The
last rows pool the four markets, and change one of the twin's assumptions at a time.
[People and robots](people-and-robots.md) has the chart and the method.
"""


def simulate(twin: Twin, strategy: str, jobs: int, **overrides: float) -> pd.DataFrame:
    """The twin's own runs, or the same seeds under another assumption."""
    return cda.run_many(
        twin.scenario, twin.runs, SEED, strategy=strategy, overrides=overrides, jobs=jobs
    ).runs


def robots(runs: pd.DataFrame, figure: str) -> str:
    """Markets share their seeds, so a run of all of them is one observation."""
    statistic, periods = FIGURES[figure]
    by_run = runs[runs["period"].isin(periods)].groupby("run")[statistic].mean()
    return with_error(by_run.mean(), by_run.sem())


def compare(title: str, people: pd.DataFrame, zic: pd.DataFrame, zip_: pd.DataFrame) -> list[Row]:
    rows = []
    for figure, (statistic, periods) in FIGURES.items():
        theirs = people[statistic][people["period"].isin(periods)].mean()
        ours = f"people {theirs:.2f}; ZI-C {robots(zic, figure)}; ZIP {robots(zip_, figure)}"
        rows.append(Row(f"{title}: {figure}", "-", ours, "ours only"))
    return rows


def pooled(twins: list[Twin], jobs: int, title: str, key: str, factor: float) -> list[Row]:
    def changed(twin: Twin) -> dict[str, float]:
        table, _, name = key.rpartition(".")
        return {key: factor * twin.scenario.get(table, twin.scenario)[name]}

    zic, zip_ = (
        pd.concat([simulate(twin, strategy, jobs, **changed(twin)) for twin in twins])
        for strategy in ("zic", "zip")
    )
    return compare(title, pd.concat([twin.periods for twin in twins]), zic, zip_)


def draw(twins: list[Twin]) -> Figure:
    figure, panels = style.new_figure(2, len(twins), size=(11, 5.8), sharex=True, sharey="row")
    for row, (statistic, title) in zip(panels, style.LABELS.items(), strict=True):
        for axes, twin in zip(row, twins, strict=True):
            draw_bands(axes, twin, statistic)
        row[0].set_ylabel(title)
    panels[0, 0].set_ylim(0, 1.05 * max(axes.dataLim.y1 for axes in panels[0]))
    for game, (top, bottom) in enumerate(panels.T, 1):
        top.set_title(f"Full {game}")
        bottom.set_xlabel("Period")
    add_legend(figure, twins[0])
    return figure


def main() -> None:
    options = parser(__doc__).parse_args()
    path = options.data / "ikica-double-auctions.csv"
    if not path.exists():
        print(f"Skipped: there is no {path}. See --help.")
        return
    runs, jobs = sample_size(options, 500, 25), 1 if options.quick else options.jobs
    source = Source(path, where={"treatment": "Full"})
    twins = [cda.twin(source.session(m), runs=runs, seed=SEED, jobs=jobs) for m in source.markets]
    rows = []
    for game, twin in enumerate(twins, 1):
        zic, zip_ = (simulate(twin, strategy, jobs) for strategy in twin.strategies)
        rows += compare(f"Full {game}", twin.periods, zic, zip_)
    rows += pooled(twins, jobs, "All four", "wake_interval", 1)
    rows += pooled(twins, jobs, "Robots four times as quick", "wake_interval", 0.25)
    rows += pooled(twins, jobs, "Highest price doubled", "market.max_price", 2)
    title = "Ikica et al.: people and their robot twins"
    publish(options, __file__, title, rows, NOTES.format(runs=runs))
    if not options.quick:
        draw(twins).savefig(options.figures / "ikica-twins.png", dpi=90)


if __name__ == "__main__":
    main()
