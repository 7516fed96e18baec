"""The commands that lead to virtual shots."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from ._console import plain_messages, progress_bar, show
from ._options import (
    RESUMABLE,
    Interval,
    Memory,
    OnDevice,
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
Damping = Annotated[
    str, Option(metavar="FRACTION|auto", help="The relative damping; auto follows the noise.")
]
Band = Annotated[
    tuple[float, float] | None,
    Option(
        metavar="LOW HIGH", help="The frequencies to use, in hertz.", show_default="from the data"
    ),
]
TwoSided = Annotated[bool, Option("--two-sided", help="Keep the times before zero as well.")]
Pressure = Annotated[Path, Argument(help="The hydrophones, in pascals.")]
Velocity = Annotated[Path, Argument(help="The vertical geophones, in m/s, positive downward.")]
Calibrate = Annotated[
    bool | None,
    Option(help="Match the geophones to the hydrophones.", show_default="where they are off"),
]
Sides = Annotated[
    bool | None,
    Option(
        "--two-sided/--causal",
        help="Keep the times before zero as well.",
        show_default="if much of the result lies there",
    ),
]
Depth = Annotated[
    float | None, Option(help="Water depth in metres.", show_default="from the traces")
]
MaxOffset = Annotated[
    float | None, Option(help="Solve in patches, for offsets up to so many metres.")
]
Density = Annotated[float, Option(help="The density of the water, in kg/m3.")]
Speed = Annotated[float, Option(help="The speed of sound in the water, in m/s.")]


def decompose(
    context: Context,
    pressure: Pressure,
    velocity: Velocity,
    down: Annotated[Path, Argument(help="The file for the downgoing pressure.")],
    up: Annotated[Path, Argument(help="The file for the upgoing pressure.")],
    calibrate: Calibrate = None,
    depth: Depth = None,
    density: Density = 1000.0,
    speed: Speed = 1500.0,
    dx: Spacing = None,
    shot_key: ShotKey = "fldr",
    receiver_key: ReceiverKey = "auto",
    dt: Interval = None,
    workers: Workers = None,
    overwrite: Overwrite = False,
    max_memory: Memory = None,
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


def _show_grade(result: Any) -> None:
    if result.grade is not None:
        show(f"  Grade: {result.grade}, with an expected SNR of {result.expected_snr:.0f} dB")
    else:
        show("  No grade: nothing in these data can show the error")


def _conclude(result: Any, output: Path) -> None:
    show(
        f"Made {len(result.data)} virtual shots x {result.data.shape[1]} receivers, "
        f"{result.band[0]:.3g} to {result.band[1]:.3g} Hz: {output}"
    )
    if result.misfit is not None:
        show(f"  They explain {max(1 - result.misfit[-1] ** 2, 0):.1%} of the response's energy")
    imposed = ["reciprocity"] * result.reciprocity + ["sparsity"] * bool(result.sparsity)
    if imposed:
        show(f"  Imposed: {' and '.join(imposed)}")
    if result.misfit is not None:
        _show_grade(result)
    if result.weighed_down:
        times = [f"{time:g}" for time in sorted(result.weighed_down, key=result.weighed_down.get)]
        show(
            f"  {len(times)} window(s) with transients were weighed down; the worst begin at "
            f"{', '.join(times[:5])} s"
        )


def mdd(
    context: Context,
    incident: Annotated[Path, Argument(help="The incident (downgoing) field.")],
    response: Annotated[Path, Argument(help="The response (upgoing field) to the same sources.")],
    output: VirtualShots,
    dx: Spacing = None,
    method: Annotated[
        str,
        Option(
            metavar="auto|tikhonov|svd|iterative",
            help="Damped least squares, truncated SVD, or with --sparsity. The default is the "
            "first, with sparsity where the sources are few, blended or noisy.",
        ),
    ] = "auto",
    damping: Damping = "auto",
    cutoff: Annotated[
        float, Option(help="For the SVD: the smallest singular value kept, over the largest.")
    ] = 0.05,
    band: Band = None,
    reciprocity: Annotated[
        bool | None,
        Option(
            help="Let sources and receivers change places, on one array.",
            show_default="where it is shown to hold",
        ),
    ] = None,
    speed: Annotated[
        float | None, Option(help="For reciprocity: the speed at the receivers, in m/s.")
    ] = None,
    sparsity: Annotated[
        float | None, Option(help="For the iterative method: the final threshold, such as 0.01.")
    ] = None,
    max_offset: MaxOffset = None,
    nt: Annotated[int | None, Option(help="Samples per output trace.")] = None,
    two_sided: Sides = None,
    shot_key: ShotKey = "fldr",
    receiver_key: ReceiverKey = "auto",
    dt: Interval = None,
    workers: Workers = None,
    device: OnDevice = "cpu",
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


def nodes(
    context: Context,
    pressure: Pressure,
    velocity: Velocity,
    output: VirtualShots,
    method: Annotated[
        str,
        Option(
            metavar="auto|mdd|updown",
            help="MDD holds over any earth, and up/down deconvolution over flat layers.",
        ),
    ] = "auto",
    dense: Annotated[
        bool, Option("--dense", help="Write the response between all the shots' places.")
    ] = False,
    max_offset: MaxOffset = None,
    calibrate: Calibrate = None,
    depth: Depth = None,
    density: Density = 1000.0,
    speed: Speed = 1500.0,
    dx: Annotated[
        float | None, Option(help="Shot spacing in metres.", show_default="from the headers")
    ] = None,
    damping: Damping = "auto",
    two_sided: Sides = None,
    shot_key: ShotKey = "fldr",
    receiver_key: ReceiverKey = "auto",
    dt: Interval = None,
    workers: Workers = None,
    device: OnDevice = "cpu",
    max_memory: Memory = None,
    scheduler: Scheduler = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
) -> None:
    """Remove surface multiples from nodes that are too far apart for mdd.

    It needs closely spaced shots, and also removes the ghost and the source signature. Nodes along
    a line of shots go through MDD; over an area, flat layers are assumed and tested.
    """
    with plain_messages(RESUMABLE):
        with progress_bar("Deconvolving", "steps") as progress:
            from .. import survey

            misfits = survey.nodes_file(**_numbered(context.params), progress=progress)
        show(f"Deconvolved {len(misfits)} node(s): {output}")
        if live := sorted(misfit for misfit in misfits.tolist() if misfit >= 0):
            middle, worst = (max(1 - live[i] ** 2, 0) for i in (len(live) // 2, -1))
            show(
                f"  They explain {middle:.1%} of the reflected energy, and {worst:.1%} at the worst"
            )
        if count := int(misfits.by_mdd.sum()):
            show(f"  {count} went through MDD")
        if plain := len(live) - count:
            show(f"  {plain} went through up/down deconvolution, which assumes flat layers")
        _show_grade(misfits)


def noise(
    context: Context,
    records: Annotated[Path, Argument(help="Continuous records: a file, or a folder of them.")],
    output: VirtualShots,
    nt: Annotated[int, Option(help="Samples per output trace.")] = 500,
    method: Annotated[
        str,
        Option(
            metavar="correlation|mdd", help="Correlation is stable, and MDD gives true amplitudes."
        ),
    ] = "correlation",
    sources: Annotated[
        str | None,
        Option(metavar="1-20,25", help="The receivers that become sources.", show_default="all"),
    ] = None,
    window: Annotated[
        float | None,
        Option(help="The length of a window, in seconds.", show_default="6 times --nt"),
    ] = None,
    normalise: Annotated[
        str,
        Option(
            metavar="window|running|onebit|none",
            help="Even out the amplitudes by each window's energy, by a running mean, by keeping "
            "only the sign, or not at all.",
        ),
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
    robust: Annotated[
        bool, Option(help="Give little weight to windows with glitches or earthquakes.")
    ] = True,
) -> None:
    """Make virtual shots from ambient noise."""
    with plain_messages():
        with progress_bar("Stacking", "windows") as progress:
            from .. import survey

            result = survey.noise_file(**_numbered(context.params), progress=progress)
        _conclude(result, output)
