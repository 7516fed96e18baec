"""Seismic deblending and interferometry by multidimensional deconvolution.

Time is the last axis, and units are seconds, metres, hertz and degrees. Names load on first use, so
that the command line starts without the numerical libraries.
"""

from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec
from pathlib import Path as _Path
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from ._warning import AliasingWarning as AliasingWarning
from ._warning import DeblendopsWarning as DeblendopsWarning

__version__ = "0.1.0"

_solvers = getattr(_find_spec("solvers"), "origin", None)
if _solvers and not _Path(_solvers).with_name("_native").is_dir():
    raise ImportError(f"{_solvers} hides the package solvers, which deblendops needs: rename it")

_MODULES = ("codes", "denoisers", "plotting", "survey", "synthetic")
_HOMES = {
    "_acquisition": ("Acquisition",),
    "_compare": ("Comparison", "compare"),
    "_metrics": ("local_snr", "snr"),
    "_plans": ("PlanComparison", "compare_plans"),
    "_warning": ("AliasingWarning", "DeblendopsWarning"),
    "operators": (
        "AugmentedBlending", "BandLimit", "Blending", "Curvelet", "Decomposition", "Extrapolation",
        "Moveout", "MultiConvolution", "PhaseShift", "PointSpread", "Sampling", "ShotFilter",
        "SmoothGain", "TwoSidedConvolution", "WindowedFourier",
    ),
    "deblending": (
        "AmplitudeField", "DeblendResult", "DesignCheck", "DirectInverse", "Findings", "OtherCrew",
        "Quality", "ShotErrors", "Stage", "TimeRepair", "alternating_frames", "assess", "blend",
        "check_design", "deblend", "deblend_direct", "pseudo_deblend", "record_weights",
        "repair_times",
    ),
    "interferometry": (
        "Illumination", "MDDResult", "NodeCalibration", "NoiseStack", "Wavefields", "coherence",
        "correlate", "decompose", "illumination", "mdd", "node_mdd", "passive_correlate",
        "passive_mdd", "point_spread", "remove_surface_multiples", "separate_up_down",
        "surface_mdd", "up_down_deconvolve",
    ),
}  # fmt: skip
__all__ = sorted([*_MODULES, *(name for names in _HOMES.values() for name in names)])

if _TYPE_CHECKING:
    from ._acquisition import Acquisition as Acquisition
    from ._compare import Comparison as Comparison
    from ._compare import compare as compare
    from ._metrics import local_snr as local_snr
    from ._metrics import snr as snr
    from ._plans import PlanComparison as PlanComparison
    from ._plans import compare_plans as compare_plans
    from .deblending import *  # noqa: F403
    from .interferometry import *  # noqa: F403
    from .operators import *  # noqa: F403


def __getattr__(name: str) -> _Any:
    if name in _MODULES or name in ("operators", "deblending", "interferometry"):
        return _import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = value = getattr(_import_module(f"{__name__}.{home}"), name)
            return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
