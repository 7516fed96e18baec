"""The options of deblending, declared once for `deblend`, `deblend_file` and the command.

Nothing numerical is imported here, so that ``--help`` is instant. `deblend` documents them.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import Field, dataclass, field, fields
from typing import Any, NamedTuple, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


class Flag(NamedTuple):
    """An option as the command takes it. `deblend_file` takes all that have one."""

    kind: Any
    help: str
    metavar: str | None = None
    shown: str | bool = True  # the default, as the help shows it


def _option(default: Any, *flag: Any, arrays: bool = True) -> Any:
    return field(
        default=default, metadata={"flag": Flag(*flag) if flag else None, "arrays": arrays}
    )


_DIRECT = "For the direct method: "


@dataclass(frozen=True, eq=False)
class Declared:
    method: str = _option(
        "sparse",
        str,
        "Sparse suits most surveys. Direct is for dense shots fired in groups.",
        "sparse|direct",
        arrays=False,
    )
    transform: Any = _option(
        "fourier", str, "The transform in which the shots are sparse.", "fourier|curvelet"
    )
    operator: Any = _option(None)
    denoiser: Any = _option(None)
    window: Any = _option(None)
    threshold: Any = _option("firm")
    solver: str = _option("fista")
    momentum: float = _option(0.5)
    schedule: Any = _option(None)
    niter: int = _option(40, int, "The most iterations. 12 gives a quick look.")
    noise: Any = _option(
        None, str | None, "Remove noise of this level too; auto measures it.", "RMS|auto"
    )
    receiver_window: int | str = _option(
        "auto", str, "How many receivers are solved together; 1 solves each alone.", "N|auto"
    )
    amplitude: float | str = _option(
        "auto", str, "How far the inversion evens out amplitudes, from 0 to 0.5.", "POWER|auto"
    )
    last_threshold: float | str = _option(
        "auto",
        str,
        "The final threshold, over the largest coefficient.",
        "FRACTION|auto",
        arrays=False,
    )
    strengths: bool = _option(True, bool, "Allow for shots of uneven strength.")
    shot_filters: bool = _option(
        True, bool, "Learn from several receivers how the shots' signatures and statics vary."
    )
    signature: str = _option(
        "auto",
        str,
        "The signature that the shots come with; auto takes out those that were given.",
        "own|common|auto",
    )
    interference: bool = _option(True, bool, "Find another crew's shots, and remove them.")
    tail: int | str = _option(
        "auto", str, "How long the signal goes on after the traces end.", "SAMPLES|auto"
    )
    despike: bool = _option(True, bool, "Leave out spikes and noise bursts.")
    declip: bool = _option(True, bool, "Reconstruct clipped peaks.")
    deswell: bool = _option(
        True,
        bool,
        "Keep swell out of the inversion. It stays in the output unless --noise is given.",
    )
    demean: bool = _option(True, bool, "Remove the DC offset of each receiver.")
    polish: bool = _option(False, bool, "Gain up to half a decibel, in about three times the time.")
    binning: bool = _option(True, bool, "Bin shots that cover an area into a grid.")
    moveout: bool = _option(True, bool, "Flatten a clear first arrival during the inversion.")
    uncover: bool = _option(True, bool, "Recover weak events that lie under loud ones.")
    conservative: bool = _option(False, bool, "Lose almost no signal, but leave more crosstalk.")
    harmonics: int | None = _option(
        None,
        int | None,
        "Remove the vibrators' harmonics up to this order; 1 leaves them.",
        "ORDER",
        "3, if any are heard",
    )
    repair_times: bool | None = _option(
        None,
        bool | None,
        "Correct wrong times, and write OUT.times.csv.",
        None,
        "if a quick look finds one",
    )
    force: bool = _option(
        False, bool, "Go on where the data would be refused, as the result is wrong."
    )
    velocity: float | None = _option(
        None, float | None, _DIRECT + "the lowest velocity, in m/s.", arrays=False
    )
    refine: bool = _option(
        False, bool, "After the direct method, go on with the sparse one.", arrays=False
    )
    max_angle: float = _option(
        90.0, float, _DIRECT + "the largest angle from the vertical, in degrees.", arrays=False
    )
    damping: float = _option(
        1e-4, float, _DIRECT + "the relative damping. Raise it for noisy records.", arrays=False
    )


FOR_ARRAYS = {one.name: one for one in fields(Declared) if one.metadata["arrays"]}
FOR_FILES = {one.name: one for one in fields(Declared) if one.metadata["flag"]}


def takes(
    options: Mapping[str, Field[Any]], annotation: Callable[[Field[Any]], Any] | None = None
) -> Callable[[Function], Function]:
    """Show these in a function's signature, in the place of its ``**options``."""

    def decorated(function: Function) -> Function:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        for name, one in options.items():
            parameter = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=one.default)
            own.append(parameter.replace(annotation=annotation(one)) if annotation else parameter)
        function.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
        return function

    return decorated


def require_known(given: Mapping[str, Any], options: Mapping[str, Any], function: str) -> None:
    for name in given.keys() - options.keys():
        raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")
