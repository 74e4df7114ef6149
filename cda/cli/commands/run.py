"""``cda run``."""

from cda import plots
from cda.cli import figures, options
from cda.cli.output import note, printing
from cda.cli.periods import print_session
from cda.errors import InputError
from cda.output import as_path

_CHART = "chart.png"


def command(
    scenario: options.Scenario,
    seed: options.Seed = None,
    strategy: options.Strategy = None,
    settings: options.Set = None,
    out: options.Out = None,
    format: options.Format = "parquet",
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Run one market and print a row a period.

    With --out, save the session and its chart.
    """
    from cda.session.folder import check_destination, table_files
    from cda.session.tablefile import check_format
    from cda.simulation import Plan

    check_format(format)
    old = out is not None and check_destination(out := as_path(out), force, [_CHART], scenario)
    plan = Plan(scenario, strategy=strategy, overrides=options.overrides(settings))
    if out is not None and old:
        check_destination(out, force, table_files(plan.start(0).session().tables, format))
    with printing(print_session, as_json) as hold:
        session = hold(plan.run(seed))
        if out is None:
            return
        try:
            chart = figures.drawn(lambda: plots.session_chart(session))
        except InputError as error:
            session.save(out, format=format, force=force)
            raise InputError(f"{error}\nThe session is saved in {out} without it.") from error
        session.save(out, format=format, force=force, attachments={_CHART: chart})
    note(f"Saved the session in {out}, with its chart in {out / _CHART}")
