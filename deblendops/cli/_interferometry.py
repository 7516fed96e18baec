"""The commands that lead to virtual shots."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from ._console import plain_messages, progress_bar, show
from ._options import (
    RESUMABLE,
    Interval,
    Memory,
    Overwrite,
    ReceiverKey,
    Report,
    Resume,
    Scheduler,
    ShotKey,
    Stations,
    Workers,
)

VirtualShots = Annotated[Path, Argument(metavar="OUT", help="The file to write.")]
Spacing = Annotated[
    float | None, Option(help="Receiver spacing in metres.", show_default="from the headers")
]
Damping = Annotated[str, Option(metavar="FRACTION|auto", help="Relative damping.")]
Band = Annotated[
    tuple[float, float] | None,
    Option(metavar="LOW HIGH", help="Hertz.", show_default="from the data"),
]
TwoSided = Annotated[bool, Option("--two-sided", help="Keep the times before zero as well.")]


def decompose(
    context: Context,
    pressure: Annotated[Path, Argument(help="The hydrophones, in pascals.")],
    velocity: Annotated[Path, Argument(help="The vertical geophones, in m/s downward.")],
    down: Annotated[Path, Argument(help="The file for the downgoing pressure.")],
    up: Annotated[Path, Argument(help="The file for the upgoing pressure.")],
    calibrate: Annotated[
        bool, Option("--calibrate", help="Match the geophones to the hydrophones.")
    ] = False,
    depth: Annotated[
        float | None, Option(help="Water depth in metres.", show_default="from the traces")
    ] = None,
    density: Annotated[float, Option(help="Of the water, in kg/m3.")] = 1000.0,
    speed: Annotated[float, Option(help="Of sound in the water, in m/s.")] = 1500.0,
    dx: Spacing = None,
    shot_key: ShotKey = "fldr",
    receiver_key: ReceiverKey = "auto",
    dt: Interval = None,
    workers: Workers = None,
    overwrite: Overwrite = False,
) -> None:
    """Split sea-bed records into down- and upgoing waves."""
    with plain_messages():
        with progress_bar("Splitting", "steps") as progress:
            from .. import survey

            found = survey.decompose_file(**context.params, progress=progress)
        show(f"Split {len(found.down)} shots x {found.down.shape[1]} receivers: {down} and {up}")
        if found.gains is not None and found.window is not None:
            show(
                f"  Calibrated from {found.window[0]:.3g} to {found.window[1]:.3g} s after the "
                f"direct wave, with gains of {found.gains.min():.3g} to {found.gains.max():.3g}"
            )


def _numbered(options: dict[str, Any]) -> dict[str, Any]:
    from .. import _checks

    if options["damping"] != "auto":
        options["damping"] = _checks.positive(options["damping"], "--damping, if not auto,")
    return options


def _conclude(result: Any, output: Path) -> None:
    show(
        f"Made {len(result.data)} virtual shots x {result.data.shape[1]} receivers, "
        f"{result.band[0]:.3g} to {result.band[1]:.3g} Hz: {output}"
    )
    if result.misfit is not None:
        show(f"  They explain {max(1 - result.misfit[-1] ** 2, 0):.1%} of the response's energy")


def mdd(
    context: Context,
    incident: Annotated[Path, Argument(help="The incident (downgoing) field.")],
    response: Annotated[Path, Argument(help="The response (upgoing field) to the same sources.")],
    output: VirtualShots,
    dx: Spacing = None,
    method: Annotated[
        str, Option(metavar="tikhonov|svd|iterative", help="How to invert.")
    ] = "tikhonov",
    damping: Damping = "auto",
    cutoff: Annotated[float, Option(help="SVD: smallest relative singular value.")] = 0.05,
    band: Band = None,
    reciprocity: Annotated[bool, Option("--reciprocity", help="A symmetric result.")] = False,
    speed: Annotated[
        float | None, Option(help="For reciprocity: the speed at the receivers, in m/s.")
    ] = None,
    sparsity: Annotated[
        float | None, Option(help="Iterative: the last threshold, such as 0.01.")
    ] = None,
    nt: Annotated[int | None, Option(help="Samples per output trace.")] = None,
    two_sided: TwoSided = False,
    shot_key: ShotKey = "fldr",
    receiver_key: ReceiverKey = "auto",
    dt: Interval = None,
    workers: Workers = None,
    max_memory: Memory = None,
    scheduler: Scheduler = None,
    report: Report = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
) -> None:
    """Make virtual shots by multidimensional deconvolution."""
    with plain_messages(RESUMABLE):
        with progress_bar("Deconvolving", "steps") as progress:
            from .. import survey

            result = survey.mdd_file(**_numbered(context.params), progress=progress, keep=False)
        _conclude(result, output)
        if report is not None:
            show(f"Report: {report}")


def noise(
    context: Context,
    records: Annotated[Path, Argument(help="Continuous records: a file, or a folder of them.")],
    output: VirtualShots,
    nt: Annotated[int, Option(help="Samples per output trace.")] = 500,
    method: Annotated[str, Option(metavar="correlation|mdd", help="How.")] = "correlation",
    sources: Annotated[
        str | None,
        Option(metavar="1-20,25", help="The receivers that become sources.", show_default="all"),
    ] = None,
    window: Annotated[float | None, Option(help="Seconds.", show_default="6 times --nt")] = None,
    normalise: Annotated[
        str, Option(metavar="window|running|onebit|none", help="How to even out the amplitudes.")
    ] = "window",
    whiten: Annotated[bool, Option("--whiten", help="Flatten each window's spectrum.")] = False,
    band: Band = None,
    two_sided: TwoSided = False,
    stations: Stations = None,
    dx: Spacing = None,
    damping: Damping = "auto",
    receiver_key: ReceiverKey = "auto",
    dt: Interval = None,
    max_memory: Memory = None,
    overwrite: Overwrite = False,
) -> None:
    """Make virtual shots from ambient noise."""
    with plain_messages():
        with progress_bar("Stacking", "windows") as progress:
            from .. import survey

            result = survey.noise_file(**_numbered(context.params), progress=progress)
        _conclude(result, output)
