"""The options of `mdd`, checked once."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._toolkit import Lags, lag_axis
from ._regularisation import checked_damping

_USUAL_SPARSITY = 0.01
_ITERATIONS = {True: 8, False: 20}  # under the built-in sparsity alone, and otherwise


@dataclass(frozen=True, eq=False)
class Settings:
    method: str = "auto"
    damping: Any = "auto"
    cutoff: float = 0.05
    band: tuple[float, float] | None = None
    nt: int | None = None
    two_sided: bool = False
    balance: bool | None = None
    mask: Any = None
    reciprocity: bool | None = False
    speed: float | None = None
    sparsity: float | None = None
    niter: int | None = None
    transform: Any = None
    threshold: Any = "firm"
    denoiser: Any = None

    def __post_init__(self) -> None:
        values = vars(self)  # written to directly, as the class is frozen
        values["damping"] = checked_damping(self.damping)
        method = _checks.choice(self.method, "method", ("auto", "tikhonov", "svd", "iterative"))
        if self.balance is None:
            values["balance"] = isinstance(self.damping, str) and method != "svd"
        if self.nt is not None:
            values["nt"] = _checks.count(self.nt, "nt")
        if self.sparsity is None and (self.own_prior or self.threshold != "firm"):
            values["sparsity"] = _USUAL_SPARSITY
        if self.denoiser is not None:
            if not callable(self.denoiser):
                raise TypeError("denoiser must be a function of a Green's function and a level")
            _checks.idle(self, ("transform", "threshold"), "with a denoiser")
        if method == "iterative":
            _checks.count(self.iterations, "niter")
        elif self.mask is not None or self.sparsity is not None:
            raise ValueError(
                "mask and sparsity need the 'iterative' method, as do transform, threshold and "
                "denoiser"
            )
        if method == "svd" and self.reciprocity:
            raise ValueError("reciprocity needs the 'tikhonov' or the 'iterative' method")
        if method == "svd" and not _checks.positive(self.cutoff, "cutoff", or_zero=True) < 1:
            raise ValueError(f"cutoff is a fraction of the largest singular value: {self.cutoff}")
        if self.sparsity is not None and not _checks.positive(self.sparsity, "sparsity") < 1:
            raise ValueError(f"sparsity is a fraction of the largest coefficient: {self.sparsity}")
        unused = {
            "auto": ("cutoff", "niter"),
            "tikhonov": ("cutoff", "niter"),
            "svd": ("damping", "niter"),
            "iterative": ("cutoff",),
        }
        _checks.idle(self, unused[method], f"with method={method!r}")
        if self.speed is not None:
            values["speed"] = _checks.positive(self.speed, "speed")
            if self.reciprocity is False:
                raise ValueError("speed is for reciprocity: turn that on, or leave speed out")

    @property
    def own_prior(self) -> bool:
        return self.transform is not None or self.denoiser is not None

    @property
    def plainly_sparse(self) -> bool:
        """Whether the built-in sparsity is all that is imposed in time."""
        return self.sparsity is not None and not self.own_prior and self.mask is None

    @property
    def iterations(self) -> int:
        return _ITERATIONS[self.plainly_sparse] if self.niter is None else self.niter

    @property
    def automatic(self) -> bool:
        """Whether this is a causal solve whose band and damping are left to the data."""
        chosen = isinstance(self.damping, str) and self.band is None
        return chosen and self.method in ("auto", "tikhonov") and not self.two_sided

    def lags(self, recorded: int) -> Lags:
        return lag_axis(self.nt or recorded, self.two_sided)

    def allowed(
        self, shape: tuple[int, ...], rows: slice | np.ndarray = slice(None)
    ) -> np.ndarray | None:
        """The mask, for these virtual sources of a result of this shape."""
        if self.reciprocity and shape[0] != shape[1]:
            raise ValueError(
                f"reciprocity needs one array, but incident has {shape[0]} receivers "
                f"and response has {shape[1]}"
            )
        if self.mask is None:
            return None
        try:
            mask = np.broadcast_to(np.asarray(self.mask, bool), shape)
        except ValueError:
            cause = f"mask has shape {np.shape(self.mask)} but the result has {shape}"
            raise ValueError(cause) from None
        return mask[rows] & mask.swapaxes(0, 1)[rows] if self.reciprocity else mask[rows]
