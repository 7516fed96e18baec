"""Warnings, errors and progress on the terminal."""

from __future__ import annotations

import logging
import re
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import typer

from .._warning import DeblendopsWarning

_LONGEST = 1000  # characters in a message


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
        except (ValueError, ImportError, FloatingPointError, RuntimeError) as error:
            _say("error", error)
            raise typer.Exit(1) from None


@contextmanager
def progress_bar(description: str, unit: str = "receivers") -> Iterator[Callable[[int, int], None]]:
    """Yield a function of the parts done and their total. In a log it prints every tenth."""
    from rich import progress
    from rich.console import Console

    console, tenths = Console(stderr=True), set()

    def log(done: int, total: int) -> None:
        if 10 * done // total not in tenths:
            tenths.add(10 * done // total)
            _say(description, f"{done}/{total} {unit} ({done / total:.0%})")

    if not console.is_terminal:
        yield log
        return
    columns: Any = (
        *progress.Progress.get_default_columns(),
        progress.MofNCompleteColumn(),
        unit,
    )
    with progress.Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
