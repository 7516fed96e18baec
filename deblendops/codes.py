"""Source codes: what each shot's signal is multiplied by, frequency by frequency.

Codes multiply: ``Phase(degrees) * Signature(sweeps)`` is a code too.
"""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from . import _checks

__all__ = ["Code", "Delay", "Phase", "Signature", "Sweep"]


class Code(ABC):
    """One filter per shot. ``len(code)`` counts the shots and ``code[indices]`` selects some.

    A code of your own is a subclass with a `spectrum`, and with a `reach` if it moves events.

    Parameters
    ----------
    values
        What sets each shot's filter, with the shots along the first axis. It is kept, read-only,
        as the attribute of that name; a product of codes has none.
    """

    def __init__(self, values: ArrayLike) -> None:
        self.values = np.array(values, float, ndmin=1)
        self.values.flags.writeable = False

    @abstractmethod
    def spectrum(self, nfft: int, dt: float) -> np.ndarray:
        """Return a(f), shaped (shots, frequencies), at ``rfftfreq(nfft, dt)``."""

    def reach(self, dt: float) -> tuple[int, int]:
        """Return how many samples earlier, and how many later, the code can move an event."""
        return 0, 0

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, shots: slice | np.ndarray) -> Self:
        part = copy.copy(self)
        Code.__init__(part, self.values[shots].reshape(-1, *self.values.shape[1:]))
        return part

    def __mul__(self, other: Code) -> Code:
        return _Product(self, other) if isinstance(other, Code) else NotImplemented

    def __repr__(self) -> str:
        return f"<{type(self).__name__} code for {len(self)} shots>"


def _per_shot(values: ArrayLike, name: str, ndim: int = 1) -> np.ndarray:
    _checks.require_constant(**{name: values})
    array = _checks.real_array(values, name)
    if array.ndim != ndim:
        form = "(shots,)" if ndim == 1 else "(shots, samples)"
        raise ValueError(f"{name} must have shape {form}, not {array.shape}")
    return array


def _reach(delays: np.ndarray, dt: float) -> tuple[int, int]:
    before, after = (max(math.ceil(x / dt - 1e-6), 0) for x in (-delays.min(), delays.max()))
    return before, after


class Delay(Code):
    r"""A time delay in `seconds` for each shot: :math:`e^{-2 \pi i f t}`."""

    def __init__(self, seconds: ArrayLike) -> None:
        super().__init__(_per_shot(seconds, "seconds"))

    def spectrum(self, nfft: int, dt: float) -> np.ndarray:
        return np.exp(-2j * np.pi * self.values[:, None] * fft.rfftfreq(nfft, dt))

    def reach(self, dt: float) -> tuple[int, int]:
        return _reach(self.values, dt)


class Phase(Code):
    r"""A phase rotation in `degrees` for each shot: :math:`e^{i \phi}` at positive frequencies.

    Examples
    --------
    >>> from deblendops import codes
    >>> codes.Phase([0, 180]).spectrum(4, 0.004).real
    array([[ 1.,  1.,  1.],
           [-1., -1., -1.]])
    """

    def __init__(self, degrees: ArrayLike) -> None:
        super().__init__(_per_shot(degrees, "degrees"))
        _checks.degrees(np.abs(self.values).max(), 2 * np.pi, "the largest phase")

    def spectrum(self, nfft: int, dt: float) -> np.ndarray:
        return np.exp(1j * np.radians(self.values))[:, None].repeat(nfft // 2 + 1, axis=1)


class Sweep(Code):
    r"""Turn the record of a linear sweep into that of a faster or slower one over the same band.

    Parameters
    ----------
    ratios
        :math:`q`: each shot's sweep rate over the reference's. It lasts ``duration / q``.
    band
        The frequencies at which the sweeps start and end, in hertz.
    duration
        Length of the reference sweep in seconds.

    Notes
    -----
    By stationary phase, :math:`a(f) = q^{-1/2} \exp(i \pi (f - f_0)^2 (1 - 1/q) / k)` for the
    reference rate :math:`k`. Outside the band the delay stays at its value on the band's edge.
    The unblended traces are uncorrelated records of the reference sweep. To get impulse responses
    instead, give the sweeps themselves to `Signature`.
    """

    def __init__(self, ratios: ArrayLike, *, band: tuple[float, float], duration: float) -> None:
        super().__init__(_per_shot(ratios, "ratios"))
        if self.values.min() <= 0:
            raise ValueError(f"ratios must be positive, not {self.values.min()}")
        self._start, self._end = (_checks.positive(f, "band", or_zero=True) for f in band)
        if self._start == self._end:
            raise ValueError(f"band must hold two different frequencies, not {band}")
        self._duration = _checks.positive(duration, "duration")

    def spectrum(self, nfft: int, dt: float) -> np.ndarray:
        q, width = self.values[:, None], self._end - self._start
        offset = fft.rfftfreq(nfft, dt) - self._start
        swept = np.clip(offset, min(width, 0), max(width, 0))
        phase = np.pi * swept * (2 * offset - swept) * self._duration / width
        return np.exp(1j * phase * (1 - 1 / q)) / np.sqrt(q)

    def reach(self, dt: float) -> tuple[int, int]:
        return _reach(self._duration * (1 / self.values - 1), dt)


class Signature(Code):
    """Convolution with each shot's own source signal.

    Parameters
    ----------
    samples
        (shots, samples), at the data's interval, starting at the firing time.
    """

    def __init__(self, samples: ArrayLike) -> None:
        super().__init__(_per_shot(samples, "samples", ndim=2))
        silent = np.flatnonzero(~self.values.any(axis=1))
        if silent.size:
            raise ValueError(f"the signature of shot {silent[0]} is all zeros")

    def spectrum(self, nfft: int, dt: float) -> np.ndarray:
        fine = -(-self.values.shape[1] // nfft)  # a longer signature is sampled, not cut
        return fft.rfft(self.values, fine * nfft)[:, ::fine][:, : nfft // 2 + 1]

    def reach(self, dt: float) -> tuple[int, int]:
        return 0, self.values.shape[1] - 1


class _Product(Code):
    def __init__(self, first: Code, second: Code) -> None:
        if len(first) != len(second):
            raise ValueError(f"cannot multiply codes for {len(first)} and {len(second)} shots")
        self._first, self._second = first, second

    def spectrum(self, nfft: int, dt: float) -> np.ndarray:
        return self._first.spectrum(nfft, dt) * self._second.spectrum(nfft, dt)

    def reach(self, dt: float) -> tuple[int, int]:
        (a, b), (c, d) = self._first.reach(dt), self._second.reach(dt)
        return a + c, b + d

    def __len__(self) -> int:
        return len(self._first)

    def __getitem__(self, shots: slice | np.ndarray) -> Self:
        return type(self)(self._first[shots], self._second[shots])

    def __repr__(self) -> str:
        return f"{self._first!r} * {self._second!r}"
