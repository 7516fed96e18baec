"""Multidimensional deconvolution of two files."""

from __future__ import annotations

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks, _threads
from .._toolkit import receiver_weights
from .._warning import EarlyWarning
from ..interferometry import (
    _ON_DEVICE,
    MDDResult,
    _Inverse,
    _iterating_memory,
    _judged,
    _Patched,
    _probed,
    _Settings,
    _System,
)
from . import _delivery, _mdd_stages, formats, runs
from ._grids import Shares, shares
from ._mdd_patches import PatchedRun
from ._mdd_stages import Green, Spectra
from ._virtual_shots import ShotWriter
from ._wavefields import Wavefield
from .formats import Key, PathLike
from .geometry import VirtualShots
from .report import Deconvolved, as_mdd_html
from .runs import Progress

# Bytes for each sample of the FFT; for that and for each frequency, by virtual source; and for each
# frequency. They are rounded up from measured peaks.
_WHOLE = 1200, 72, 200, 4500
_BLOCKS = 24  # of one field, that must fit in memory while the damping and the grade are found
_LOGGED_NITER = 20  # stands for the default in a resume log


def mdd_file(
    incident: PathLike,
    response: PathLike,
    output: PathLike,
    *,
    dx: float | None = None,
    shot_key: Key = "fldr",
    receiver_key: Key = "auto",
    dt: float | None = None,
    workers: int | None = None,
    device: str = "cpu",
    max_memory: str | int | None = None,
    scheduler: str | None = None,
    report: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    keep: bool = True,
    two_sided: bool | None = None,
    max_offset: float | None = None,
    **options: Any,
) -> MDDResult:
    """Deconvolve one file of any size by another, and write the virtual shots.

    Parameters
    ----------
    incident, response
        Records of the same sources, sampled alike.
    output
        In the format of `response`, with its receivers' headers. The shot number and the source
        position are those of the receiver of `incident` that acts as the virtual source.
    dx
        The spacing of the receivers of `incident` in metres, or the area of each. By default their
        headers put them on a line, in a well, or on a grid over an area.
    shot_key, receiver_key, dt, workers, device, max_memory, scheduler, report, resume, overwrite
        As for `deblend_file`. Dask's workers must see the output's folder too.
    progress
        Called with the parts done and their total: shots, then frequencies, then virtual shots.
    keep
        Return the traces as well, mapped from a temporary file if they exceed half the memory.
        Otherwise the result's `data` has no samples.
    two_sided
        Keep the times before zero too. By default they are kept if much of the result lies there,
        as the sea bed's reflection does for receivers on it.
    max_offset
        As for `deblendops.mdd`. Each virtual shot is then written with its nearest receivers alone,
        as many as lie within that offset, and a patch must fit in memory. The traces are not kept.
    **options
        For `deblendops.mdd`. The iterative method must fit in memory. With the default method,
        `reciprocity` is imposed where the headers and the data show that it holds.
    """
    if options.get("reciprocity") is None:
        options["reciprocity"] = None if options.get("method", "auto") == "auto" else False
    asked = _Settings(**options, two_sided=bool(two_sided))
    how = runs.RunOptions(workers, max_memory, scheduler, resume, overwrite, progress, device)
    with ExitStack() as stack:
        claims = _delivery.Claims(stack, (incident, response), overwrite, resume)
        main, page = claims.claim(output), None if report is None else claims.claim(report)
        scratch = [claims.claim(runs.beside(main.target, end)) for end in (".spectra", ".solved")]
        said: list[str] = []
        if resume:
            stopped = runs.stopped_run(main.target) or runs.stopped_run(scratch[0].target)
            asked = _as_it_was(asked, stopped)
        with _noted(said):
            down, up = claims.wavefields(scratch, dt, shot_key, receiver_key)
            formats.require_true_name(main.target, up.data.format.kind)
            _require_memory(how, 2 * (asked.nt or 0), 0, 0)
            asked, receivers = _receivers(down, up, dx, asked)
        shots = VirtualShots(
            down.data,
            down.index.examples(0),
            down.index.receivers,
            formats.positions(shot_key, "shot key"),
        )
        sides, keys = [asked.two_sided], [shot_key, receiver_key]
        if max_offset is not None:
            if not receivers.ordered and receivers.area is None:
                raise ValueError("--max-offset needs the receivers in order along the line")
            patched = _Patched((down.cube, up.cube), down.data.dt, receivers[:2], asked, max_offset)
            patches = PatchedRun(patched, shots, down, up, how)
            with _noted(said):
                patches = patches.tried(two_sided is None)
            known = _identity(down, up, patches.patched.asked, receivers.weights, keys)
            return patches.written(stack, (main, page), known, said)
        if two_sided is None:
            sides = _sides(main.target, scratch[0].target) if resume else [False, True]
        for side in sides:
            with _noted(said):
                if side != asked.two_sided:
                    _checks.warn(_delivery.KEPT_EARLY)
                given = down.data.dt, receivers.weights, replace(asked, two_sided=side)
                system = _System(down.cube, up.cube, *given, area=receivers.area)
            _require_memory(how, system.nfft, len(system.frequencies), system.shape[0])
            writer = ShotWriter(shots, system.shape[0], up.data, up.index.examples(0), system.lags)
            notes = writer.notes  # this refuses a start time that no header could hold
            solved_for = {"frequencies": system.frequencies, "decay": system.decay}
            identity = _identity(down, up, system.asked, system.weights, keys, **solved_for)
            passes = _MddPasses(stack.enter_context(ExitStack()), how, system, identity)
            result, inverse, read, green = passes.solved(down, up, scratch)
            if side == sides[-1] or not any(isinstance(n, EarlyWarning) for n in passes.doubts):
                break
            passes.discard()
        with _noted(said):
            for doubt in passes.doubts:
                _checks.warn(str(doubt), type(doubt))
        run = passes.run(main, len(system.scale) + len(system.frequencies))
        task = _mdd_stages.to_shots(green, writer, passes.identity)
        last = stack.enter_context(run.completed(task, notes))
        data = _kept(green, run, main.target.parent) if keep else np.empty((*system.shape[:2], 0))
        if page is not None:
            names = (down.data.name, up.data.name, main.target)
            html = as_mdd_html(Deconvolved(names, result, inverse, read, green, said, run.limit))
            _delivery.publish_text(html, page, last.journal)
        _delivery.publish_plain(last.journal, main)
        passes.discard()
    return replace(result, data=data)


def _sides(output: Path, spectra: Path) -> list[bool]:
    """The values of `two_sided` that are left to try, after a run that was stopped."""
    if runs.stopped_run(spectra).get("two_sided") == _digest(True):
        return [True]
    return [False] if runs.stopped_run(output) else [False, True]


@contextmanager
def _noted(said: list[str]) -> Iterator[None]:
    """Keep the warnings for the report, and give them too."""
    with _checks.collected_warnings() as notes:
        yield
    for note in notes:
        said.append(str(note))
        _checks.warn(str(note), type(note))


def _as_it_was(asked: _Settings, stopped: dict[str, Any]) -> _Settings:
    """What is left to the data stays as a stopped run had it, if that run left it to no one."""
    if asked.method == "auto" and stopped.get("method") == _digest("tikhonov"):
        asked = replace(asked, method="tikhonov")
    if asked.reciprocity is None and stopped.get("reciprocity") == _digest(False):
        asked = replace(asked, reciprocity=False)
    return asked


def _receivers(
    down: Wavefield, up: Wavefield, dx: float | None, asked: _Settings
) -> tuple[_Settings, Shares]:
    """And the settings, without reciprocity if the headers speak against it."""
    down.require_match(up)
    if not down.live.any():
        raise ValueError(
            f"the incident field in {down.data.name} is all zeros: give the downgoing waves first"
        )
    for field in (down, up):
        if dead := np.count_nonzero(~field.live):
            _checks.warn(
                f"{field.data.name}: {dead} dead or missing trace(s) are filled from their "
                "neighbours where those predict them, and otherwise taken as zeros"
            )
    count = len(down.index.receivers)
    if count != len(up.index.receivers) or not down.stands_with(up):
        if asked.reciprocity is None:
            asked = replace(asked, reciprocity=False)
        elif asked.reciprocity and count == len(up.index.receivers):
            _checks.warn(
                "reciprocity holds on one array, but by their headers the receivers differ"
            )
    if dx is None:
        weights, area, ordered = shares(down.data, down.index.examples(0))
    else:
        weights, area, ordered = Shares(receiver_weights(dx, count))
    if asked.speed and not ordered:
        wanted = "in order along the line" if area is None else "to fill their grid"
        raise ValueError(f"--speed needs the receivers of {down.data.name} {wanted}")
    return asked, Shares(weights, area, ordered)


def _require_memory(how: runs.RunOptions, nfft: int, bins: int, rows: int) -> None:
    """For what is done on whole traces, between the passes: the FFTs' buffers, and the misfit."""
    needed = _WHOLE[0] * nfft + (_WHOLE[1] * nfft + _WHOLE[2] * bins) * rows + _WHOLE[3] * bins
    if needed > max(runs.parse_size(how.max_memory), runs.SMALL):
        raise ValueError(
            f"traces of this length need --max-memory {needed // 2**20 + 1}M or more: raise it, "
            "or give a smaller --nt or a narrower --band"
        )


def _digest(value: Any) -> str:
    raw = np.asarray(repr(value) if value is None else value).tobytes()
    return hashlib.sha256(raw).hexdigest()[:16]


def _identity(
    down: Wavefield,
    up: Wavefield,
    asked: _Settings,
    weights: np.ndarray,
    keys: list[Key],
    **more: Any,
) -> dict[str, Any]:
    values = vars(asked) | {"dx": weights, "dt": down.data.dt, "keys": str(keys)} | more
    values["niter"] = asked.niter or _LOGGED_NITER
    digests = {name: _digest(value) for name, value in values.items()}
    return {"incident": down.index.scan.digest, "response": up.index.scan.digest, **digests}


@dataclass
class _MddPasses:
    """The working files of those before the last stay until `stack` is closed."""

    stack: ExitStack
    how: runs.RunOptions
    system: _System
    identity: dict[str, Any]

    def __post_init__(self) -> None:
        self.outcomes: list[runs.Outcome] = []
        self.doubts: list[Warning] = []  # about the result

    def discard(self) -> None:
        for outcome in self.outcomes:
            outcome.journal.worth_keeping = False
        self.stack.close()

    def run(self, claim: runs.Claim, before: int) -> runs.Run:
        system, tell = self.system, self.how.progress
        total = len(system.scale) + len(system.frequencies) + system.shape[0]
        progress = None if tell is None else lambda done, _: tell(before + done, total)
        return runs.Run(claim.target, replace(self.how, progress=progress))

    def _done(self, run: runs.Run, task: runs.FileStage) -> list[Any]:
        self.outcomes.append(self.stack.enter_context(run.completed(task, ())))
        return [value for facts in self.outcomes[-1].facts for value in facts["each"]]

    def solved(
        self, down: Wavefield, up: Wavefield, scratch: list[runs.Claim]
    ) -> tuple[MDDResult, _Inverse, Spectra, Green]:
        system, sources, bins = self.system, len(self.system.scale), len(self.system.frequencies)
        first, second = (runs.beside(claim.target, ".partial").absolute() for claim in scratch)
        dtype, (rows, columns, _) = np.result_type(system.dtype, np.complex64), system.shape
        read = Spectra(system, runs.StoredArray(first, (sources, bins, rows + columns), dtype))
        green = Green(system, runs.StoredArray(second, (bins, rows, columns), dtype))
        run, device = self.run(scratch[0], 0), runs.Device(self.how.device)
        run.require_memory(_mdd_stages.solving(None, read, green, self.identity, device))
        self._done(run, _mdd_stages.to_spectra(read, (down.cube, up.cube), self.identity))
        entries = min(run.limit // (_BLOCKS * dtype.itemsize), 2**20)
        room = min(run.limit, self.how.free_on_device() / _ON_DEVICE)
        with _threads.single_threaded_blas():
            inverse = _Inverse(system, read, 1, entries, _iterating_memory(system) <= room)
        if system.asked.method == "auto":  # which depends on the memory
            self.identity = self.identity | {"the method that fits": inverse.asked.method}
        facts = self._done(
            self.run(scratch[1], sources),
            _mdd_stages.solving(inverse, read, green, self.identity, device),
        )
        probed, parts = _probed(system), _threads.blocks(rows, entries // (bins * columns))
        x = np.concatenate([green.stack.across(part)[..., probed] for part in parts], axis=1)
        iterative = inverse.asked.method == "iterative"
        svd, history = (np.empty((bins, 0)), facts) if iterative else (np.array(facts), [0.0])
        with _checks.collected_warnings() as self.doubts:
            return _judged(inverse, read, (x, None), svd, history), inverse, read, green


def _kept(green: Green, run: runs.Run, folder: Path) -> np.ndarray:
    shape, dtype = green.system.shape, green.system.dtype
    each = shape[1] * shape[2] * dtype.itemsize
    if shape[0] * each <= run.limit // 2:
        data = np.empty(shape, dtype)
    else:
        with tempfile.TemporaryFile(dir=folder) as file:
            data = np.memmap(file, dtype, "w+", shape=shape)
    for rows in _threads.blocks(shape[0], min(run.limit // 16, 2**24) // each):
        data[rows] = green(rows, run.workers)
    return data
