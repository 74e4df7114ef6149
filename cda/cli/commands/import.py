"""``cda import``."""

from pathlib import Path
from typing import Annotated

import typer

from cda.cli import options
from cda.cli.output import note
from cda.cli.reading import Reading, session_options
from cda.cli.sessions import print_analysis
from cda.output import as_path


@session_options
def command(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A laboratory's data file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Save to this new folder.")],
    format: options.Format = "parquet",
    force: options.Force = False,
    as_json: options.Json = False,
    *,
    reading: Reading,
) -> None:
    """Save one market of a data file as a session folder, which every command reads.

    It reads what cda analyze reads, and prints the same.
    """
    from cda.analysis.summary import period_statistics
    from cda.readers.sessions import read_session
    from cda.session.folder import MANIFEST, check_destination
    from cda.session.tablefile import check_format

    check_format(format)
    check_destination(as_path(out), force, inputs=[path, path / MANIFEST, reading])
    session = read_session(path, **reading)
    period_statistics(session)  # refuse tables that do not fit together before saving them
    try:
        session.save(out, format=format, force=force)
    finally:
        print_analysis(session, None, as_json)
    note(f"Saved the session in {out}")
