"""Either method and its settings, for callers that take a survey a few receivers at a time."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

import solvers

from .. import _checks
from .._acquisition import Acquisition
from .._warning import AliasingWarning
from . import _dither, _layout
from ._descent import COLD
from ._direct import deblend_direct, refining_schedule
from ._quality import Judge, too_few
from ._receivers import WINDOWS, Tiling
from ._result import DeblendResult
from ._screening import Screened, screen
from ._separation import Separation, Spread, noise_levels, solver_bytes, tiling_for
from ._settings import Settings

_PLAIN = ("name", "transform", "niter", "noise")
_DIRECT = ("velocity", "refine", "max_angle", "damping")
_JUDGING = 9  # copies of one receiver's model that a prediction adds: measured, and rounded up


@dataclass(frozen=True)
class Method:
    """The options of `survey.deblend_file` that shape the result. Numbers may be given as text."""

    name: str = "sparse"
    transform: str = "fourier"
    niter: int = 40
    noise: str | float | None = None
    receiver_window: int | str = "auto"
    amplitude: float | str = "auto"
    last_threshold: float | str = "auto"
    strengths: bool = True
    tail: int | str = "auto"
    despike: bool = True
    declip: bool = True
    deswell: bool = True
    demean: bool = True
    polish: bool = False
    velocity: float | None = None
    refine: bool = False
    max_angle: float = 90.0
    damping: float = 1e-4

    def __post_init__(self) -> None:
        values = vars(self)  # written to directly, as the class is frozen
        _checks.choice(self.transform, "transform", ("fourier", "curvelet"))
        values["niter"] = _checks.count(self.niter, "niter")
        if self.noise not in (None, "auto"):
            values["noise"] = _checks.positive(self.noise, "noise, if not 'auto',", or_zero=True)
        for name in ("receiver_window", "tail"):
            if isinstance(values[name], str) and values[name].isdecimal():
                values[name] = int(values[name])
        if self.last_threshold != "auto":
            values["last_threshold"] = _checks.positive(self.last_threshold, "last_threshold")
            if values["last_threshold"] >= COLD:
                raise ValueError(f"last_threshold is a fraction under {COLD}, such as 0.001")
        self.settings()
        if self.amplitude != "auto":
            values["amplitude"] = float(self.amplitude)
        values |= {k: v.item() for k, v in values.items() if isinstance(v, np.generic)}
        if _checks.choice(self.name, "method", ("sparse", "direct")) == "sparse":
            if self.velocity is not None or self.refine:
                raise ValueError("--velocity and --refine go with --method direct")
            _checks.idle(self, ("max_angle", "damping"), "without --method direct")
            return
        if self.velocity is None:
            raise ValueError("the direct method needs the lowest velocity in m/s: give --velocity")
        values["velocity"] = _checks.positive(self.velocity, "velocity")
        values["max_angle"], values["damping"] = float(self.max_angle), float(self.damping)
        values["refine"] = bool(self.refine)
        changed = [name for name, value in self.automatic().items() if values[name] != value]
        if changed and not self.refine:
            raise ValueError(f"{', '.join(changed)}: the direct method needs --refine for that")
        if not self.refine:
            why = "on the direct method without --refine, except where traces are dead"
            _checks.idle(self, ("transform", "niter", "noise"), why)

    @classmethod
    def automatic(cls) -> dict[str, Any]:
        """The options of the automatic steps, at their defaults."""
        names = (name for name in cls.__annotations__ if name not in _PLAIN + _DIRECT)
        return {name: getattr(cls, name) for name in names}

    def options(self) -> dict[str, Any]:
        """Those that this method uses, as plain values."""
        unused = ("name", *(_DIRECT if self.name == "sparse" else ()))
        return {name: value for name, value in asdict(self).items() if name not in unused}

    def settings(self, tail_limit: float = 1.0) -> Settings:
        given = {k: v for k, v in vars(self).items() if k in Settings.__annotations__}
        if self.last_threshold != "auto":
            given["schedule"] = solvers.Exponential(COLD, float(self.last_threshold))
        return Settings(**given, tail_limit=tail_limit)

    @property
    def sparse(self) -> bool:
        """Whether every receiver goes through the sparse method."""
        return self.name == "sparse" or self.refine


class Part(NamedTuple):
    """The records of some receivers, which are along axis 1."""

    records: np.ndarray
    mask: np.ndarray
    needed: range  # the receivers that are here
    wanted: range  # those of them to solve for
    holed: np.ndarray  # whether each lacks some traces
    screened: bool = False  # whether spikes and clipped samples are out already


@dataclass(frozen=True)
class Solver:
    """A method, set up for one survey."""

    method: Method
    plan: Acquisition
    receivers: int
    # What the automatic steps may take; less saves memory.
    window: int = WINDOWS[0]
    tail_limit: float = 1.0

    ROOMS = tuple((window, tail) for window in (*WINDOWS, 1) for tail in (1.0, 1 / 3))

    @cached_property
    def _settings(self) -> Settings:
        return self.method.settings(self.tail_limit)

    @cached_property
    def _layout(self) -> _layout.Layout:
        return _layout.arrange_without_data(self.plan)

    @property
    def tiling(self) -> Tiling:
        if not self.method.sparse:
            return Tiling(self.receivers, 1)
        return tiling_for(self._settings, self.receivers, self.window)

    def memory(self, shots: int, gather: int, judged: bool = False) -> int:
        """What a tile's solve takes, from the bytes of one receiver's shots and of all its data."""
        plan, asked = self.plan, self._settings
        tail = asked.tail_limit if isinstance(asked.tail, str) else asked.tail / plan.nt
        model = max(shots * (1 + 2 * _layout.MARGIN / plan.nshots) * (1 + tail), gather / 1.5)
        solving = solver_bytes(asked, self.tiling, model)
        return int(1.2 * solving + _JUDGING * model) if judged or asked.polish else solving

    @cached_property
    def unjudgeable(self) -> str | None:
        """Why no expected error can be given, if none can."""
        spread, enough = self.dither()
        lacking = spread < enough or _dither.undithered(self.plan, self._layout).mean() > 0.1
        if lacking and not _dither.codes_differ(self.plan, self._layout):
            return "without dither, crosstalk looks just like signal"
        return too_few(self.plan)

    @property
    def judges_itself(self) -> bool:
        """Whether the prediction can go on from the method's own solve."""
        return self.method.sparse and self.method.transform == "fourier"

    def shortfall(self) -> list[str]:
        """What the lack of room takes away."""
        cuts, window = [], self.tiling.window
        if window < replace(self, window=WINDOWS[0]).tiling.window:
            cuts.append(f"windows to {window} receiver(s)")
        if self.method.sparse and self.tail_limit < 1 and self.method.tail == "auto":
            cuts.append(f"tails to {self.tail_limit:.0%} of a trace")
        return cuts

    def dither(self) -> tuple[float, float]:
        """The plan's dither and the least that the sparse method needs, in seconds."""
        return _dither.dither(self.plan, self._layout) * self.plan.dt, _dither.ENOUGH * self.plan.dt

    @property
    def screens(self) -> bool:
        return self.method.sparse and (self.method.despike or self.method.declip)

    def screen(self, records: np.ndarray, mask: np.ndarray) -> Screened:
        """Find the faults of one receiver."""
        return screen(records, mask, self.plan, self._layout, self._settings)

    def solve(self, part: Part, workers: int, judge: Judge | None = None) -> DeblendResult:
        asked, noise = self._settings, noise_levels(self.method.noise, len(part.needed))
        if part.screened:
            asked = replace(asked, despike=False, declip=False)
        spread = Spread(part.records, part.mask, noise, None, part.needed.start)
        result = self._solved(part, spread, asked, workers, judge if self.judges_itself else None)
        if judge is not None and not self.judges_itself:
            plain = replace(asked, transform="fourier", receiver_window=1, niter=Method.niter)
            judge.shots = result.data
            with _checks.collected_warnings():  # they are not about this result
                second = Separation(spread, self.plan, plain, Tiling(self.receivers, 1))
                for one in filter(judge.wants, (range(at, at + 1) for at in part.wanted)):
                    second.run(one, workers, judge=judge)
        return result

    def _solved(
        self, part: Part, spread: Spread, asked: Settings, workers: int, judge: Judge | None
    ) -> DeblendResult:
        method = self.method
        if method.name == "direct":
            result = self._direct(part.records, workers)
            spread = replace(spread, start=result.data)
            if not method.refine:
                return self._with_holes(result, spread, part.holed, workers)
            if spread.noise is None and asked.schedule is None:
                asked = replace(asked, schedule=refining_schedule(result))
        return Separation(spread, self.plan, asked, self.tiling).run(
            part.wanted, workers, judge=judge
        )

    def _direct(self, records: np.ndarray, workers: int) -> DeblendResult:
        options = {k: getattr(self.method, k) for k in ("velocity", "max_angle", "damping")}
        with _checks.collected_warnings() as notes:
            result = deblend_direct(records, self.plan, workers=workers, **options)
        for note in notes:
            if not (self.method.refine and isinstance(note, AliasingWarning)):
                _checks.warn(str(note), type(note))
        return result

    def _with_holes(
        self, result: DeblendResult, spread: Spread, holed: np.ndarray, workers: int
    ) -> DeblendResult:
        """Finish the receivers that have some dead traces."""
        if holed.any():
            _checks.warn(
                "the direct method cannot leave out dead or missing traces, so receivers that have "
                "some were finished with the sparse method"
            )
            separation = Separation(spread, self.plan, self._settings, self.tiling)
            for at in np.flatnonzero(holed).tolist():
                done = separation.run(range(spread.first + at, spread.first + at + 1), workers)
                result.data[:, at], result.receiver_misfit[at] = done.data[:, 0], done.misfit[-1]
        return result
