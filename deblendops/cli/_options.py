"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Source = Annotated[Path, Argument(metavar="IN", help="A seismic file, or a folder of them.")]
Output = Annotated[Path, Argument(metavar="OUT", help="The file or folder to write.")]
TABLE = "Firing times: a table with the columns shot and time, a workbook, SPS or P1/90."
Times = Annotated[Path, Option(metavar="TABLE", help=TABLE)]
ShotKey = Annotated[
    str,
    Option(
        help="The header field with the shot number, by name or first byte. Give LINE,SHOT if the "
        "numbers start again on each line."
    ),
]
ReceiverKey = Annotated[
    str,
    Option(help="The header field with the receiver number. auto tries tracf, then coordinates."),
]
Interval = Annotated[float | None, Option(help="Sample interval in seconds, if the file has none.")]
Workers = Annotated[int | None, Option(help="The number of threads.", show_default="all cores")]
OnDevice = Annotated[
    str,
    Option(
        metavar="cpu|cuda|LIBRARY:DEVICE",
        help="Where the solves run. cuda needs CuPy, PyTorch or JAX.",
    ),
]
Memory = Annotated[
    str | None,
    Option(
        metavar="SIZE",
        help="Memory for the data, such as 4G.",
        show_default="half of what is free",
    ),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace existing outputs.")]
Codes = Annotated[bool, Option(help="Apply the table's columns phase and sweep_ratio.")]
Sweep = Annotated[
    tuple[float, float, float] | None,
    Option(
        metavar="HZ HZ SECONDS",
        help="The first and last frequency of a linear sweep, and its length.",
    ),
]
SweepTapers = Annotated[
    tuple[float, float] | None,
    Option(
        metavar="SECONDS SECONDS", help="The cosine tapers of --sweep, which make it the pilot."
    ),
]
Signatures = Annotated[
    Path | None, Option(metavar="FILE", help="A source signature for each shot, or one for all.")
]
Stations = Annotated[
    Path | None, Option(metavar="FILE", help="Where the receivers stand: a table, or StationXML.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on a Dask cluster.")]
Report = Annotated[
    Path | None, Option(metavar="FILE.html", help="Write a page of quality control.")
]
Resume = Annotated[bool, Option("--resume", help="Finish a run that was stopped.")]
RESUMABLE = "Finished blocks are kept: run the same command with --resume."
