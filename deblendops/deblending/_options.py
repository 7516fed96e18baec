"""The options of deblending, checked once for arrays, files and the command."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from pylops import LinearOperator

import solvers

from .. import _checks
from .._options import Declared

_FIRST_THRESHOLD = 0.25  # of the schedule that `last_threshold` stands for
_HIGHEST = 9  # order of harmonics
# The options of runs on files, in the order in which their journals and reports list them.
_PLAIN = ("transform", "niter", "noise")
_AUTOMATIC = (
    "receiver_window", "amplitude", "last_threshold", "strengths", "tail", "despike", "declip",
    "deswell", "demean", "polish", "binning", "moveout", "uncover", "conservative", "harmonics",
    "shot_filters", "signature", "interference",
)  # fmt: skip
_DIRECT = ("velocity", "refine", "max_angle", "damping")


def checked_power(power: float | str, name: str) -> float | None:
    """The amplitude field's power, or None if the data are to decide."""
    if isinstance(power, str) and power == "auto":
        return None
    if _checks.positive(power, f"{name}, if not 'auto',", or_zero=True) > 0.5:
        raise ValueError(f"{name} is a power of the variance, from 0 to 0.5, not {power}")
    return float(power)


class Options(Declared):
    def checked(self) -> Options:
        """Refuse what the sparse method cannot take."""
        if not self.own_transform:
            kinds = ("fourier", "curvelet")
            _checks.choice(self.transform, "transform, if not a PyLops operator,", kinds)
        if self.window is not None:
            if self.transform != "fourier" or np.shape(self.window) != (2,):
                raise ValueError(
                    "window must be (shots, samples), and goes with transform='fourier'"
                )
            _checks.shape(self.window, "window")
        _checks.choice(self.solver, "solver", ("fista", "ista"))
        _checks.choice(self.signature, "signature", ("auto", "own", "common"))
        _checks.count(self.niter, "niter")
        checked_power(self.amplitude, "amplitude")
        for name, least in (("receiver_window", 1), ("tail", 0)):
            value = getattr(self, name)
            if (isinstance(value, str) and value != "auto") or (name == "tail" and value is True):
                raise ValueError(f"{name} must be a whole number or 'auto', not {value!r}")
            if not isinstance(value, str):
                _checks.count(value, name, least)
        if not isinstance(self.operator, LinearOperator | None):
            raise TypeError(f"operator must be a PyLops operator, not {type(self.operator)}")
        if not (self.denoiser is None or callable(self.denoiser)):
            raise TypeError("denoiser must be a function of a model and a level")
        for name in (name for name, value in self.automatic().items() if isinstance(value, bool)):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise TypeError(f"{name} must be True or False, not {value!r}")
        if not isinstance(self.repair_times, bool | np.bool_ | None):
            raise TypeError(f"repair_times must be True, False or None, not {self.repair_times!r}")
        if self.harmonics is not None and _checks.count(self.harmonics, "harmonics") > _HIGHEST:
            raise ValueError(f"harmonics is the highest order to remove, up to {_HIGHEST}")
        if self.polish and self.conservative:
            raise ValueError("polish takes out crosstalk that conservative leaves in: choose one")
        return self

    def for_files(self) -> Options:
        """Checked for a run on files, where numbers may be given as text, and in plain types."""
        values = {k: v.item() if isinstance(v, np.generic) else v for k, v in vars(self).items()}
        _checks.choice(self.transform, "transform", ("fourier", "curvelet"))
        values["niter"] = _checks.count(self.niter, "niter")
        if self.noise not in (None, "auto"):
            values["noise"] = _checks.positive(self.noise, "noise, if not 'auto',", or_zero=True)
        for name in ("receiver_window", "tail"):
            if isinstance(values[name], str) and values[name].isdecimal():
                values[name] = int(values[name])
        if (power := checked_power(self.amplitude, "amplitude")) is not None:
            values["amplitude"] = power
        if self.last_threshold != "auto":
            last = values["last_threshold"] = _checks.positive(
                self.last_threshold, "last_threshold"
            )
            if last >= _FIRST_THRESHOLD:
                raise ValueError(
                    f"last_threshold is a fraction under {_FIRST_THRESHOLD}, such as 0.001"
                )
            values["schedule"] = solvers.Exponential(_FIRST_THRESHOLD, last)
        options = Options(**values).checked()
        if _checks.choice(self.method, "method", ("sparse", "direct")) == "direct":
            return options._for_direct_method()
        if self.velocity is not None or self.refine:
            raise ValueError("--velocity and --refine go with --method direct")
        _checks.idle(self, ("max_angle", "damping"), "without --method direct")
        return options

    def _for_direct_method(self) -> Options:
        if self.velocity is None:
            raise ValueError("the direct method needs the lowest velocity in m/s: give --velocity")
        velocity = _checks.positive(self.velocity, "velocity")
        changed = [name for name, value in self.automatic().items() if getattr(self, name) != value]
        if changed and not self.refine:
            raise ValueError(f"{', '.join(changed)}: the direct method needs --refine for that")
        if not self.refine:
            why = "on the direct method without --refine, except where traces are dead"
            _checks.idle(self, _PLAIN, why)
        angle, damping, refine = float(self.max_angle), float(self.damping), bool(self.refine)
        return replace(self, velocity=velocity, max_angle=angle, damping=damping, refine=refine)

    @classmethod
    def automatic(cls) -> dict[str, Any]:
        """The options of the automatic steps, at their defaults."""
        return {name: getattr(cls, name) for name in _AUTOMATIC}

    def listed(self) -> dict[str, Any]:
        """Those that a run on files uses with this method."""
        names = _PLAIN + _AUTOMATIC + (() if self.method == "sparse" else _DIRECT)
        return {name: getattr(self, name) for name in names}

    @property
    def sparse(self) -> bool:
        """Whether every receiver goes through the sparse method."""
        return self.method == "sparse" or self.refine

    def warn_of_idle(self) -> None:
        """Of the options that have no effect with the others."""
        if self.solver == "ista":
            _checks.idle(self, ("momentum",), "with solver='ista'")
        if self.denoiser is not None:
            _checks.idle(self, ("transform", "window", "threshold"), "with a denoiser")
        if not self.joins_receivers and self.receiver_window != 1:
            why = "with your own transform, or a denoiser that does not ask for receivers"
            _checks.idle(self, ("receiver_window",), why)

    @property
    def carried(self) -> float:
        """The cap on the momentum."""
        return self.momentum if self.solver == "fista" else 0.0

    @property
    def first_tail(self) -> int:
        return 0 if isinstance(self.tail, str) else self.tail

    @property
    def own_transform(self) -> bool:
        parts = self.transform if isinstance(self.transform, list | tuple) else [self.transform]
        return bool(parts) and all(isinstance(part, LinearOperator) for part in parts)

    @property
    def own_parts(self) -> bool:
        return self.own_transform or self.operator is not None or self.denoiser is not None

    @property
    def own_code(self) -> bool:
        """Whether the solve calls the user's code, which it does from one thread only."""
        ours = (str, solvers.Firm, solvers.Hard, solvers.Soft)
        return self.own_parts or type(self.threshold) not in ours

    @property
    def joins_receivers(self) -> bool:
        """Whether the prior can take a model of any number of receivers."""
        if self.denoiser is not None:
            return bool(getattr(self.denoiser, "receivers", False))
        return not self.own_transform

    @property
    def absolute(self) -> bool:
        """Whether the thresholds are given in the records' scale, which a gain would upset."""
        if self.schedule is None:
            return False
        return not (callable(self.schedule) and getattr(self.schedule, "relative", True))
