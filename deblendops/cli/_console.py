"""Warnings, errors and progress on the terminal."""

from __future__ import annotations

import logging
import re
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

import typer

from .._warning import DeblendopsWarning

_LONGEST = 1000  # characters in a message
_QUIET = 0.5  # seconds


def harmless(text: str) -> str:
    """With control codes spelled out: names and headers must not steer the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def show(line: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(harmless(line).encode(encoding, "backslashreplace").decode(encoding))


def _say(kind: str, message: object) -> None:
    text = harmless(re.sub(r"[ \n]+", " ", str(message)).strip())
    if len(text) > _LONGEST:
        text = f"{text[: _LONGEST // 2]} ... {text[-_LONGEST // 2 :]}"
    print(f"{kind}: {text}", file=sys.stderr)


def _show(message: Warning | str, *_: Any, **__: Any) -> None:
    _say("warning", message)


@contextmanager
def plain_messages(if_stopped: str = "Nothing was written.") -> Iterator[None]:
    """Print warnings and errors as single lines, and exit non-zero on an error."""
    # Batch systems stop a job with SIGTERM; that should be as orderly as Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    logging.disable()  # Dask logs tracebacks of what is reported here in a line
    with warnings.catch_warnings():
        warnings.simplefilter("always", DeblendopsWarning)
        warnings.showwarning = _show
        try:
            yield
        except KeyboardInterrupt:
            _say("interrupted", if_stopped)
            raise typer.Exit(130) from None
        except OSError as error:
            _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
            raise typer.Exit(1) from None
        except MemoryError:
            _say("error", "out of memory: lower --max-memory or --workers, or use smaller files")
            raise typer.Exit(1) from None
        except OverflowError as error:
            _say("error", f"a number among the options or the inputs is too large: {error}")
            raise typer.Exit(1) from None
        except (ValueError, ImportError, FloatingPointError, RuntimeError) as error:
            _say("error", error)
            raise typer.Exit(1) from None


class Bar:
    """Call it with the parts done and their total. `status` moves it within the parts."""

    def __init__(self, draw: Callable[[float, str], None], unit: str) -> None:
        self._draw, self._unit, self._parts, self._share = draw, unit, "", 0.0

    def __call__(self, done: int, total: int) -> None:
        self._parts = f"{done}/{total} {self._unit}"
        self.status(done / total, "")

    def status(self, share: float, stage: str) -> None:
        self._share = max(self._share, share)
        self._draw(self._share, f"{self._parts} ({self._share:.0%})" + f", {stage}" * bool(stage))


def _logged(description: str) -> Callable[[float, str], None]:
    """A line for every tenth. Within the parts, only once the work has lasted a while."""
    tenths: set[int] = set()
    first: list[float] = []

    def log(share: float, text: str) -> None:
        first.extend([] if first else [time.monotonic(), share])
        seconds, gained, within = time.monotonic() - first[0], share - first[1], "," in text
        if int(10 * share + 1e-9) in tenths or (within and seconds < _QUIET):
            return
        tenths.add(int(10 * share + 1e-9))
        if within and gained:
            text += f", {timedelta(seconds=round(seconds * (1 - share) / gained))} left"
        _say(description, text)

    return log


@contextmanager
def progress_bar(description: str, unit: str = "receivers") -> Iterator[Bar]:
    """On a terminal it is a bar with the time left, and in a log a line for every tenth."""
    from rich import progress
    from rich.console import Console

    if not (console := Console(stderr=True)).is_terminal:
        yield Bar(_logged(description), unit)
        return
    columns: Any = (
        "{task.description}",
        progress.BarColumn(),
        progress.TimeRemainingColumn(),
        "{task.fields[text]}",
    )
    with progress.Progress(
        *columns, console=console, transient=True, speed_estimate_period=3600
    ) as bar:
        task = bar.add_task(description, total=None, text="")
        yield Bar(lambda share, text: bar.update(task, completed=share, total=1, text=text), unit)
