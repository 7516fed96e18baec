"""The sparse method's options, checked once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator
from pyproximal import ProxOperator

from .. import _checks

Schedule = Callable[[int, float], ArrayLike] | ArrayLike
Denoiser = Callable[[np.ndarray, float], ArrayLike]


def checked_power(power: float | str, name: str) -> float | None:
    """The amplitude field's power, or None if the data are to decide."""
    if isinstance(power, str) and power == "auto":
        return None
    if _checks.positive(power, f"{name}, if not 'auto',", or_zero=True) > 0.5:
        raise ValueError(f"{name} is a power of the variance, from 0 to 0.5, not {power}")
    return float(power)


@dataclass(frozen=True, eq=False)
class Settings:
    """The arguments of `deblend` that do not depend on the data."""

    transform: str | LinearOperator | Sequence[LinearOperator] = "fourier"
    operator: LinearOperator | None = None
    denoiser: Denoiser | None = None
    window: Sequence[int] | None = None
    receiver_window: int | str = "auto"
    threshold: str | ProxOperator = "firm"
    solver: str = "fista"
    momentum: float = 0.5
    schedule: Schedule | None = None
    niter: int = 40
    amplitude: float | str = "auto"
    strengths: bool = True
    tail: int | str = "auto"
    despike: bool = True
    declip: bool = True
    deswell: bool = True
    demean: bool = True
    polish: bool = False
    tail_limit: float = 1.0  # of nt, for an automatic tail; runs on files lower it to save memory

    def __post_init__(self) -> None:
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
            raise TypeError("denoiser must be a function of a gather and a level")
        if self.custom and self.tail not in ("auto", 0):
            raise ValueError(
                "tail cannot lengthen a transform of your own, an operator or a denoiser: raise nt"
            )
        for name in ("strengths", "despike", "declip", "deswell", "demean", "polish"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise TypeError(f"{name} must be True or False, not {value!r}")
        if self.polish and (self.custom or self.transform != "fourier"):
            raise ValueError("polish goes with transform='fourier', and no operator or denoiser")

    def warn_of_idle(self) -> None:
        """Of the options that have no effect with the others."""
        if self.solver == "ista":
            _checks.idle(self, ("momentum",), "with solver='ista'")
        if self.denoiser is not None:
            _checks.idle(self, ("transform", "window", "threshold"), "with a denoiser")
        if self.custom and self.receiver_window != 1:
            _checks.idle(
                self, ("receiver_window",), "with your own transform, operator or denoiser"
            )

    @property
    def own_transform(self) -> bool:
        parts = self.transform if isinstance(self.transform, list | tuple) else [self.transform]
        return bool(parts) and all(isinstance(part, LinearOperator) for part in parts)

    @property
    def custom(self) -> bool:
        """Whether any part is the user's, and so takes one gather at a time on one thread."""
        return self.own_transform or self.operator is not None or self.denoiser is not None

    @property
    def absolute(self) -> bool:
        """Whether the thresholds are given in the records' scale, which a gain would upset."""
        if self.schedule is None:
            return False
        return not (callable(self.schedule) and getattr(self.schedule, "relative", True))
