"""A survey's source codes: phases and sweep ratios from its table, and its signatures."""

from __future__ import annotations

import hashlib
import operator
from functools import reduce

import numpy as np

from ... import _checks, codes
from ..logs import ShotTable
from ._delivery import Delivery
from ._index import Traces
from ._keys import listing
from ._signatures import signatures_of

_CODE = 30.0  # degrees; smaller phases would separate nothing


class Coding:
    """`notes` says which codes are in use, and `digest` changes when any of them does."""

    def __init__(self, options: Delivery, table: ShotTable, traces: Traces) -> None:
        name = options.table_name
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
        self._signatures, self._origin = signatures_of(traces, table.shots, options)
        if self._signatures is not None:
            self.notes.append(f"the signatures in {self._origin} are applied as source codes")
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
        elif np.shape(sweep) != (3,):
            raise ValueError(f"sweep must be (first hertz, last hertz, seconds), not {sweep}")
        elif ratios is None and self.options.sweep_tapers is None:
            raise ValueError(
                f"--sweep needs a column sweep_ratio in {name}, and no --no-codes; or, if it is "
                "the pilot of uncorrelated records, --sweep-tapers START END"
            )
        elif ratios is not None:
            self._parts.append(codes.Sweep(ratios, band=sweep[:2], duration=sweep[2]))
            self.notes.append(f"the sweep ratios in {name} are applied as source codes")

    def of(self, rows: np.ndarray) -> codes.Code | None:
        """The product of the codes, for these rows of the table."""
        parts = [part[rows] for part in self._parts]
        if self._signatures is not None:
            if not (known := self._signatures[rows].any(axis=1)).all():
                raise ValueError(
                    f"{self._origin} has no live signature for shot(s) "
                    f"{listing(self._shots[rows][~known])}"
                )
            parts.append(codes.Signature(self._signatures[rows]))
        return reduce(operator.mul, parts) if parts else None
