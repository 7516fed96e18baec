"""The commands. Each imports what it needs when it runs, so that ``--help`` is instant."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from .. import __version__
from ._console import plain_messages, progress_bar, show
from ._interferometry import decompose, mdd, nodes, noise
from ._options import (
    RESUMABLE,
    TABLE,
    Codes,
    Force,
    Interval,
    Memory,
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
def deblend(
    context: typer.Context,
    source: Source,
    output: Output,
    times: Annotated[
        Path | None, Option(metavar="TABLE", help=TABLE, show_default="from the traces' overlaps")
    ] = None,
    method: Annotated[
        str,
        Option(
            metavar="sparse|direct",
            help="Sparse suits most surveys. Direct is for dense shots fired in groups.",
        ),
    ] = "sparse",
    transform: Annotated[
        str, Option(metavar="fourier|curvelet", help="The transform in which the shots are sparse.")
    ] = "fourier",
    niter: Annotated[int, Option(help="The most iterations. 12 gives a quick look.")] = 40,
    noise: Annotated[
        str | None,
        Option(metavar="RMS|auto", help="Remove noise of this level too; auto measures it."),
    ] = None,
    receiver_window: Annotated[
        str,
        Option(
            metavar="N|auto", help="How many receivers are solved together; 1 solves each alone."
        ),
    ] = "auto",
    amplitude: Annotated[
        str,
        Option(
            metavar="POWER|auto", help="How far the inversion evens out amplitudes, from 0 to 0.5."
        ),
    ] = "auto",
    last_threshold: Annotated[
        str,
        Option(metavar="FRACTION|auto", help="The final threshold, over the largest coefficient."),
    ] = "auto",
    strengths: Annotated[bool, Option(help="Allow for shots of uneven strength.")] = True,
    tail: Annotated[
        str,
        Option(metavar="SAMPLES|auto", help="How long the signal goes on after the traces end."),
    ] = "auto",
    despike: Annotated[bool, Option(help="Leave out spikes and noise bursts.")] = True,
    declip: Annotated[bool, Option(help="Reconstruct clipped peaks.")] = True,
    deswell: Annotated[
        bool,
        Option(
            help="Keep swell out of the inversion. It stays in the output unless --noise is given."
        ),
    ] = True,
    demean: Annotated[bool, Option(help="Remove the DC offset of each receiver.")] = True,
    polish: Annotated[
        bool,
        Option("--polish", help="Gain up to half a decibel, in about three times the time."),
    ] = False,
    binning: Annotated[bool, Option(help="Bin shots that cover an area into a grid.")] = True,
    moveout: Annotated[
        bool, Option(help="Flatten a clear first arrival during the inversion.")
    ] = True,
    uncover: Annotated[bool, Option(help="Recover weak events that lie under loud ones.")] = True,
    conservative: Annotated[
        bool,
        Option("--conservative", help="Lose almost no signal, but leave more crosstalk."),
    ] = False,
    codes: Codes = True,
    sweep: Sweep = None,
    sweep_tapers: SweepTapers = None,
    signatures: Signatures = None,
    pilot: Annotated[
        str | None, Option(metavar="CHANNEL|auto", help="The auxiliary trace that holds the pilot.")
    ] = None,
    harmonics: Annotated[
        int | None,
        Option(
            metavar="ORDER",
            help="Remove the vibrators' harmonics up to this order; 1 leaves them.",
            show_default="3, if any are heard",
        ),
    ] = None,
    velocity: Annotated[
        float | None, Option(help="For the direct method: the lowest velocity, in m/s.")
    ] = None,
    max_angle: Annotated[
        float,
        Option(help="For the direct method: the largest angle from the vertical, in degrees."),
    ] = 90.0,
    damping: Annotated[
        float,
        Option(help="For the direct method: the relative damping. Raise it for noisy records."),
    ] = 1e-4,
    refine: Annotated[
        bool, Option("--refine", help="After the direct method, go on with the sparse one.")
    ] = False,
    shot_key: ShotKey = "fldr",
    receiver_key: ReceiverKey = "auto",
    stations: Stations = None,
    dt: Interval = None,
    nt: Annotated[
        int | None, Option(help="Samples for each shot, if the records are not cut into shots.")
    ] = None,
    check_times: Annotated[bool, Option(help="Check the table against the data first.")] = True,
    repair_times: Annotated[
        bool | None,
        Option(
            help="Correct wrong times, and write OUT.times.csv.",
            show_default="if a quick look finds one",
        ),
    ] = None,
    force: Force = False,
    assess: Annotated[
        str, Option(metavar="auto|all|sample|none", help="On which receivers the SNR is estimated.")
    ] = "auto",
    workers: Workers = None,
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
