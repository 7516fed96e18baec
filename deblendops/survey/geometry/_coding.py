"""A survey's source codes: phases and sweep ratios from its table, and signatures from a file."""

from __future__ import annotations

import hashlib
import operator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ... import _checks, codes
from .. import formats
from ..formats import Dataset, Key, PathLike
from ..logs import ShotTable
from ._index import Traces
from ._keys import listing, rows_of

_CODE = 30.0  # degrees; smaller phases would separate nothing


@dataclass(frozen=True)
class CodeOptions:
    """As for `deblend_file`."""

    codes: bool
    sweep: tuple[float, float, float] | None
    signatures: PathLike | None

    def words(self) -> list[object]:
        """On the command line."""
        words: list[object] = [] if self.codes else ["--no-codes"]
        words += [] if self.sweep is None else ["--sweep", *self.sweep]
        return words + ([] if self.signatures is None else ["--signatures", self.signatures])


class Coding:
    """`notes` says which codes are in use, and `digest` changes when any of them does."""

    def __init__(
        self, options: CodeOptions, table: ShotTable, name: object, dt: float, shot_key: Key
    ) -> None:
        self.options, self._shots = options, table.shots
        self._parts: list[codes.Code] = []
        self.notes: list[str] = []
        self.warnings: list[str] = []
        if table.phases is not None and table.phases.any():
            with _checks.collected_warnings():  # ours names the remedy
                self._parts.append(codes.Phase(table.phases))
            self.notes.append(f"the phases in {name} are applied as source codes")
            if (most := np.abs(table.phases).max()) < _CODE:
                self.warnings.append(
                    f"{name}: the phases are all under {max(int(most) + 1, 7)} degrees. If they "
                    "are radians, name the column phase_rad; if they are no source codes, as a "
                    "vibrator's phase errors are not, use --no-codes"
                )
        self._add_sweeps(table.sweep_ratios, name)
        values = [repr(part.values.tolist()).encode() for part in self._parts]
        self._signatures = None
        if options.signatures is not None:
            with formats.opened(options.signatures) as data:
                self._signatures = _signatures(data, table.shots, dt, shot_key)
            self.notes.append(f"the signatures in {options.signatures} are applied as source codes")
            values.append(self._signatures.tobytes())
        content = b"".join(
            [repr(options.sweep and list(map(float, options.sweep))).encode(), *values]
        )
        self.digest = hashlib.sha256(content).hexdigest() if values else None

    def _add_sweeps(self, ratios: np.ndarray | None, name: object) -> None:
        sweep = self.options.sweep
        if sweep is None:
            if ratios is not None and np.any(ratios != 1):
                raise ValueError(
                    f"{name} has sweep ratios: give the reference sweep as --sweep START END "
                    "SECONDS, or use --no-codes if the records are already correlated"
                )
        elif ratios is None:
            raise ValueError(f"--sweep needs a column sweep_ratio in {name}, and no --no-codes")
        elif np.shape(sweep) != (3,):
            raise ValueError(f"sweep must be (first hertz, last hertz, seconds), not {sweep}")
        else:
            self._parts.append(codes.Sweep(ratios, band=sweep[:2], duration=sweep[2]))
            self.notes.append(f"the sweep ratios in {name} are applied as source codes")

    def of(self, rows: np.ndarray) -> codes.Code | None:
        """The product of the codes, for these rows of the table."""
        parts = [part[rows] for part in self._parts]
        if self._signatures is not None:
            if not (known := self._signatures[rows].any(axis=1)).all():
                raise ValueError(
                    f"{self.options.signatures} has no live signature for shot(s) "
                    f"{listing(self._shots[rows][~known])}"
                )
            parts.append(codes.Signature(self._signatures[rows]))
        return reduce(operator.mul, parts) if parts else None


def _signatures(data: Dataset, shots: np.ndarray, dt: float, shot_key: Key) -> np.ndarray:
    """(shots, samples), with zeros for a shot that has none."""
    path = data.name
    if data.interval is not None and abs(data.interval / dt - 1) > 1e-6:
        raise ValueError(
            f"{path} is sampled at {1e3 * data.interval:g} ms but the records at {1e3 * dt:g} ms: "
            "resample the signatures"
        )
    found, count = Traces.scanned(data, shot_key, "tracf"), data.count
    scan = found.scan
    if count == 1:
        cells = np.zeros(len(shots), np.intp)
    elif not data.format.header:
        if count != len(shots):
            raise ValueError(f"{path} has {count} signatures but the table has {len(shots)} shots")
        cells = np.arange(count)
    else:
        numbers, first, repeats = np.unique(found.shots, return_index=True, return_counts=True)
        if repeats.max() > 1:
            raise ValueError(
                f"{path} has {repeats.max()} traces for shot "
                f"{listing(numbers[[repeats.argmax()]])}: give one signature for each shot, "
                "numbered as in the records"
            )
        places = rows_of(numbers, shots)
        cells = np.where(places >= 0, first[places], -1)
    if scan.delay.any():
        raise ValueError(f"{path} has a recording delay: signatures start at the firing time")
    samples = found.data.cube(np.where(scan.dead[cells], -1, cells))
    return samples[:, : np.flatnonzero(samples.any(axis=0)).max(initial=0) + 1]
