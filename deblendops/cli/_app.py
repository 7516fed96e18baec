"""The commands. Each imports what it needs when it runs, so that ``--help`` is instant."""

import math
from dataclasses import Field
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from .. import __version__
from .._options import FOR_FILES, takes
from ._console import plain_messages, progress_bar, show
from ._interferometry import decompose, mdd, nodes, noise
from ._options import (
    RESUMABLE,
    TABLE,
    Codes,
    Interval,
    Memory,
    OnDevice,
    Output,
    Overwrite,
    ReceiverKey,
    Report,
    Resume,
    Scheduler,
    ShotKey,
    Signatures,
    Source,
    Stations,
    Sweep,
    SweepTapers,
    Times,
    Workers,
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"deblendops {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Seismic deblending and interferometry by multidimensional deconvolution."""


@app.command()
def demo(
    output: Annotated[Path, Option(help="The picture to write.")] = Path("deblendops-demo.png"),
    overwrite: Overwrite = False,
) -> None:
    """Blend and deblend three synthetic surveys, and save a picture."""
    with plain_messages():
        from ._demo import run

        run(output, overwrite)


@app.command()
def info(
    file: Annotated[Path, Argument(help="A seismic file, or a folder of them.")],
    as_json: Annotated[bool, Option("--json", help="Print JSON, with the text header.")] = False,
    shot_key: ShotKey = "fldr",
    receiver_key: ReceiverKey = "auto",
) -> None:
    """Print what is understood of a seismic file."""
    with plain_messages():
        import dataclasses
        import json

        from .. import survey

        facts = dataclasses.asdict(survey.info(file, shot_key=shot_key, receiver_key=receiver_key))
        if as_json:
            print(json.dumps(facts, indent=2))
            return
        for name, value in facts.items():
            if name not in ("notes", "text_header") and value is not None:
                timed = name in ("dt", "min_delay", "max_delay")
                shown = f"{value:g} s ({1e3 * value:g} ms)" if timed else value
                show(f"{name.replace('_', ' '):22} {shown}")
        for note in facts["notes"]:
            show(f"note: {note}")


def _conclude(verb: str, summary: Any) -> None:
    resumed = f" (resumed after {summary.resumed_blocks} of {summary.blocks} blocks)"
    show(
        f"{verb} {len(summary.shots)} shots x {len(summary.receivers)} receivers in "
        f"{summary.seconds:.1f} s{resumed if summary.resumed_blocks else ''}: {summary.output}"
    )
    if summary.expected_snr is not None:
        judged = sum(not math.isnan(value) for value in summary.receiver_snr)
        show(
            f"  Expected SNR: {summary.expected_snr:.1f} dB, from {judged} of "
            f"{len(summary.receivers)} receiver(s)"
        )
    if summary.time_kept.size and summary.time_kept.min() < 0.9:
        quarters = (
            part.mean()
            for part in summary.time_kept[: len(summary.time_kept) // 4 * 4].reshape(4, -1)
        )
        show(
            f"  Signal kept in each quarter of a trace: {', '.join(map('{:.0%}'.format, quarters))}"
        )
    for line in [] if summary.found is None else str(summary.found).splitlines():
        show(f"  {line}")
    for note in summary.notes:
        show(f"note: {note}")


@app.command()
def blend(
    context: typer.Context,
    source: Source,
    output: Output,
    times: Times,
    codes: Codes = True,
    sweep: Sweep = None,
    sweep_tapers: SweepTapers = None,
    signatures: Signatures = None,
    shot_key: ShotKey = "fldr",
    receiver_key: ReceiverKey = "auto",
    dt: Interval = None,
    workers: Workers = None,
    max_memory: Memory = None,
    overwrite: Overwrite = False,
) -> None:
    """Blend unblended shots at the table's firing times."""
    with plain_messages():
        with progress_bar("Blending") as progress:
            from .. import survey

            summary = survey.blend_file(**context.params, progress=progress)
        _conclude("Blended", summary)


@app.command()
def interpolate(
    context: typer.Context,
    source: Annotated[Path, typer.Argument(metavar="IN", help="Deblended shots.")],
    output: Output,
    places: Annotated[
        Path | None, typer.Option(help="A table of x and y.", show_default="the nominal grid")
    ] = None,
    times: Annotated[
        Path | None,
        typer.Option(help="A table with the shots' positions.", show_default="from the headers"),
    ] = None,
    shot_key: ShotKey = "fldr",
    receiver_key: ReceiverKey = "auto",
    dt: Interval = None,
    workers: Workers = None,
    max_memory: Memory = None,
    overwrite: Overwrite = False,
) -> None:
    """Make shots where none was fired: at listed places, or on the nominal grid."""
    with plain_messages():
        with progress_bar("Interpolating") as progress:
            from .. import survey

            found = survey.interpolate_file(**context.params, progress=progress)
        show(f"Made {len(found)} shots: {output}")


def _as_flag(option: Field[Any]) -> Any:
    flag = option.metadata["flag"]
    # An option that is off by default needs no flag to turn it off.
    names = [f"--{option.name}"] if option.default is False else []
    shown = {"help": flag.help, "metavar": flag.metavar, "show_default": flag.shown}
    return Annotated[flag.kind, Option(*names, **shown)]


@app.command()
@takes(FOR_FILES, _as_flag)
def deblend(
    context: typer.Context,
    source: Source,
    output: Output,
    times: Annotated[
        Path | None, Option(metavar="TABLE", help=TABLE, show_default="from the traces' overlaps")
    ] = None,
    codes: Codes = True,
    sweep: Sweep = None,
    sweep_tapers: SweepTapers = None,
    signatures: Signatures = None,
    pilot: Annotated[
        str | None, Option(metavar="CHANNEL|auto", help="The auxiliary trace that holds the pilot.")
    ] = None,
    shot_key: ShotKey = "fldr",
    receiver_key: ReceiverKey = "auto",
    stations: Stations = None,
    dt: Interval = None,
    nt: Annotated[
        int | None, Option(help="Samples for each shot, if the records are not cut into shots.")
    ] = None,
    check_times: Annotated[bool, Option(help="Check the table against the data first.")] = True,
    assess: Annotated[
        str, Option(metavar="auto|all|sample|none", help="On which receivers the SNR is estimated.")
    ] = "auto",
    workers: Workers = None,
    device: OnDevice = "cpu",
    max_memory: Memory = None,
    scratch: Annotated[
        Path | None,
        Option(
            metavar="FOLDER",
            help="Where a gather that exceeds --max-memory is kept.",
            show_default="the folder of OUT",
        ),
    ] = None,
    scheduler: Scheduler = None,
    report: Report = None,
    json: Annotated[
        Path | None, Option(metavar="FILE.json", help="Write the numbers of the report.")
    ] = None,
    difference: Annotated[
        Path | None, Option(metavar="FILE", help="Write what was removed, with the same headers.")
    ] = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Separate blended shots, keeping the file's order and headers.

    Give it raw records, before any gain or filter, and the table of firing times. Most surveys need
    no other option than --report. The run ends by saying what SNR it expects.
    """
    with plain_messages(RESUMABLE):
        with progress_bar("Deblending") as progress:
            from .. import survey

            summary = survey.deblend_file(
                **context.params, progress=progress, status=progress.status
            )
        _conclude("Deblended", summary)
        if report is not None:
            show(f"Report: {report}")


for _command in (decompose, mdd, nodes, noise):
    app.command()(_command)


def main() -> None:
    """Run the command line."""
    app(prog_name="deblendops")
