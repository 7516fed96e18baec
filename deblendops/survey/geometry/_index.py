"""Which trace belongs to which shot and receiver."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..formats import Scan, SeismicFile


@dataclass(frozen=True)
class Index:
    """The trace at each shot and receiver, or -1."""

    shots: np.ndarray
    receivers: np.ndarray
    cells: np.ndarray
    scan: Scan

    def live(self, cells: np.ndarray) -> np.ndarray:
        """`cells`, with -1 for dead traces too."""
        return np.where(self.scan.dead[cells], -1, cells)


def make_index(file: SeismicFile, found: Scan) -> Index:
    # A dead trace often has blank keys, so it gives way to any other trace with the same ones.
    traces = np.flatnonzero(~found.auxiliary)
    shots, rows = np.unique(found.shot[traces], return_inverse=True)
    receivers, columns = np.unique(found.receiver[traces], return_inverse=True)
    remedy = "If other header fields number them, name those with --shot-key and --receiver-key."
    if len(shots) * len(receivers) > max(10**7, 100 * len(traces)):
        raise ValueError(
            f"{file.name} has {len(traces)} traces but {len(shots)} shots and {len(receivers)} "
            f"receivers, so the shots do not share receivers. {remedy}"
        )
    cells, alive = np.full((len(shots), len(receivers)), -1), ~found.dead[traces]
    cells[rows, columns] = traces
    cells[rows[alive], columns[alive]] = traces[alive]
    repeated = np.flatnonzero(alive & (cells[rows, columns] != traces))
    if repeated.size:
        i = repeated[0]
        raise ValueError(
            f"{file.name} has duplicate traces: traces {traces[i] + 1} and "
            f"{cells[rows[i], columns[i]] + 1} are both shot {shots[rows[i]]}, receiver "
            f"{receivers[columns[i]]} ({len(repeated)} repeats in all). Remove them. {remedy}"
        )
    return Index(shots, receivers, cells, found)
