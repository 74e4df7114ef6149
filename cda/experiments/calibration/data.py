"""From what the user names as data to sessions: those to fit, and those held out."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from cda.analysis.periods import finished_periods
from cda.errors import InputError, list_names, recorded_warnings, suggest, warn
from cda.experiments.batch.result import Batch
from cda.experiments.sources import listed, opened
from cda.readers.columns import fold, label
from cda.readers.sessions import Source, distinct_warnings
from cda.session import Session


class _Offer(NamedTuple):
    """A market that is read only if it is chosen. ``setting`` is what sets it apart in kind."""

    key: Mapping[str, str]
    setting: str
    read: Callable[[], Session]


def choose_markets(
    data: Any, markets: Any, holdout: Any, reading: Mapping[str, Any]
) -> tuple[list[Session], list[Session]]:
    """The sessions to fit and those to score on, as ``calibrate`` describes its arguments."""
    reading = {name: value for name, value in reading.items() if value is not None}
    with recorded_warnings() as of_files:
        groups = _offers(data, reading)
    every = [offer for group in groups for offer in group]
    if isinstance(holdout, Mapping):
        held = _matching(every, holdout, "--holdout")
    else:
        held = [] if holdout is None else [o for group in _offers(holdout, reading) for o in group]
    out = set(map(id, held))
    if isinstance(markets, Mapping):
        fitted = _matching(every, markets, "--markets")
        if out & set(map(id, fitted)):
            raise InputError("--markets and --holdout pick the same market. Keep them apart.")
    elif markets is None or (isinstance(markets, str) and markets.lower() == "all"):
        fitted = [offer for offer in every if id(offer) not in out]
        for group in groups if markets is None else ():
            _refuse_pooling([offer for offer in group if id(offer) not in out])
    else:
        raise InputError(
            f"--markets takes all, or a column's values such as game=1,2, not {markets!r}."
        )
    if not fitted:
        raise InputError("No market is left to fit." if held else "The data hold no market.")
    sessions = [_read(offer) for offer in (*fitted, *held)]
    cautions = {s.name: s.metadata.get("reading", {}).get("warnings", ()) for s in sessions}
    for line in distinct_warnings(cautions, said=of_files):
        warn(line)
    return sessions[: len(fitted)], sessions[len(fitted) :]


def seen_in_fit(fitted: Sequence[Session], held: Sequence[Session]) -> list[str]:
    """A warning if a held-out market is also fitted, under whatever name."""

    def prices(session: Session) -> bytes:
        return session.column("trades", "price").tobytes()

    seen = set(map(prices, fitted)) - {b""}
    return [
        f"The held-out {session.name} has the same prices as a fitted market, so its distance is "
        "no test of the fit. To split one source, use --holdout COLUMN=A,B."
        for session in held
        if prices(session) in seen
    ][:1]


def _offers(data: Any, reading: Mapping[str, Any]) -> list[list[_Offer]]:
    """A list of markets for each source."""
    return [_in_source(opened(source, reading), reading) for source in listed(data)]


def _in_source(source: Session | Batch | Source, reading: Mapping[str, Any]) -> list[_Offer]:
    if isinstance(source, Session | Batch) and reading:
        raise InputError(
            f"{source.name} is a session or a batch, so it takes no reading option such as "
            f"{next(iter(reading))!r}. To pick runs of a batch, use --markets run=1,2."
        )
    if isinstance(source, Session):
        return [_Offer({}, "", lambda: source)]
    if isinstance(source, Batch):
        return _in_batch(source)
    return [
        _Offer(each.key, _spelt(each.key), functools.partial(source.session, each))
        for each in source.markets
    ]


def _in_batch(batch: Batch) -> list[_Offer]:
    if not batch.sessions:
        raise InputError(
            f"The batch of {batch.name} has no logs, and the moments need each trade's price. "
            "Run it again with --logs (logs=True in Python)."
        )
    offers, logged = [], set(batch.sessions)
    for row in batch.runs[["run", *batch.sweep]].drop_duplicates("run").to_dict("records"):
        if (run := row.pop("run")) in logged:
            swept = {str(key): label(value) for key, value in row.items()}
            read = functools.partial(batch.sessions.__getitem__, run)
            offers.append(_Offer({"run": str(run), **swept}, _spelt(swept), read))
    return offers


def _matching(offers: list[_Offer], wanted: Mapping[str, Any], option: str) -> list[_Offer]:
    for column, values in wanted.items():
        columns = {fold(name): name for offer in offers for name in offer.key}
        if (name := columns.get(fold(str(column)))) is None:
            raise InputError(
                f"{option}: no column {column!r} tells the markets apart. "
                f"{suggest(str(column), columns.values())}"
            )
        named = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        texts = [label(value).strip().casefold() for value in named]
        held = {
            offer.key[name].casefold(): offer.key[name] for offer in offers if name in offer.key
        }
        if missing := [text for text in texts if text not in held]:
            hint = suggest(missing[0], held.values())
            raise InputError(f"{option}: no market has {name} = {missing[0]}. {hint}")
        offers = [offer for offer in offers if offer.key.get(name, "").casefold() in texts]
    return offers


def _refuse_pooling(offers: Sequence[_Offer]) -> None:
    settings = list(dict.fromkeys(offer.setting for offer in offers))
    if len(settings) > 1:
        raise InputError(
            f"The data hold {len(settings):,} different markets. Say which to fit together, with "
            "--markets COLUMN=A,B or --markets all (markets= in Python).\n  "
            + list_names(settings, separator="\n  ")
        )


def _spelt(key: Mapping[str, str]) -> str:
    return " ".join(f"{name}={value}" for name, value in key.items())


def _read(offer: _Offer) -> Session:
    try:
        session = offer.read()
    except InputError as error:
        raise InputError(f"{offer.setting}: {error}" if offer.setting else str(error)) from None
    return finished_periods(session)
