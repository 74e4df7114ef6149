"""A tqdm bar on standard error that suits a terminal, a notebook and a log file."""

import shutil
import sys
import threading
import time
from typing import Any

_QUIET_SECONDS = 0.5
_LOG_SECONDS = 10.0
_FORMAT = "{percentage:3.0f}%|{bar:24}| {n:,} of {total:,} runs{postfix}, {remaining} left"


class ProgressBar:
    """Silent for work that ends at once. In a log it adds a line now and then."""

    def __init__(self, total: int, done: int, shown: bool) -> None:
        self._total, self._done, self._failed = total, done, 0
        self._shown = shown and sys.stderr is not None
        self._due = time.monotonic() + _QUIET_SECONDS
        self._bar: Any = None  # made late, so that start-up does not count towards the pace

    def advance(self, runs: int, failed: int) -> None:
        """Count finished runs, of which some may have failed."""
        self._done += runs
        self._failed += failed
        if self._bar is not None:
            self._bar.postfix = f"{self._failed:,} failed" if self._failed else None
            self._bar.update(runs)
        elif self._shown and self._done < self._total and time.monotonic() >= self._due:
            self._bar = _new_bar(self._total, self._done)

    def note(self, text: str, always: bool = False) -> None:
        """Say something on a line of its own; with ``always``, even if progress is not shown."""
        if (self._shown or always) and sys.stderr is not None:
            self.close()
            print(text, file=sys.stderr, flush=True)

    def close(self) -> None:
        """End the bar's line."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None


def _new_bar(total: int, done: int) -> Any:
    from tqdm import tqdm  # the text bar, which a notebook shows without ipywidgets

    live = sys.stderr.isatty() or "ipykernel" in sys.modules

    class Bar(tqdm):
        monitor_interval = 0  # no thread

        def display(self, *arguments: Any, **options: Any) -> Any:
            if live:
                return super().display(*arguments, **options)
            self.mininterval = max(_LOG_SECONDS, self.format_dict["elapsed"] / 10)
            print(self, file=sys.stderr, flush=True)

    Bar.set_lock(threading.RLock())  # its own lock would fix multiprocessing's start method
    width, height = shutil.get_terminal_size()  # tqdm draws nothing if a terminal reports no size
    options = {"ncols": width - 1, "nrows": height, "mininterval": 0.25}
    options = options if live else {"delay": _LOG_SECONDS, "leave": False}
    return Bar(total=total, initial=done, bar_format=_FORMAT, miniters=1, smoothing=0, **options)
