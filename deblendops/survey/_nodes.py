"""Surface multiples out of files of nodes that are too far apart for plain MDD."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from .. import _checks, _geometry
from ..interferometry import _grade_of, _mean_snr, _Water
from ..interferometry.nodes import FEWEST_NODES, CannotModel
from . import _delivery, _migration, formats, runs
from ._decompose import require_pair
from ._grids import Grid, unplaced
from ._node_gathers import NodeFacts, NodeGathers
from ._node_patches import NodePatches, in_place_of_mdd, line_of
from ._wavefields import Wavefield
from .formats import Key, PathLike
from .geometry import listing
from .runs import Progress

_BESIDE = 2  # spacings of the shots, within which a node is taken to lie under their line


class NodeMisfits(np.ndarray):
    """The relative misfit of each node, as an array; NaN for one that is dead.

    Attributes
    ----------
    expected_snrs : ndarray
        Each node's, in decibels; NaN where there is none.
    by_mdd : ndarray
        True for the nodes that went through `deblendops.node_mdd`.
    expected_snr, grade
        Of all nodes together, as for `deblendops.MDDResult`.
    """

    expected_snrs: np.ndarray
    by_mdd: np.ndarray
    expected_snr: float | None
    grade: str | None

    @classmethod
    def _of(cls, facts: Sequence[NodeFacts]) -> NodeMisfits:
        found = np.array([own.misfit for own in facts], float).view(cls)
        found.expected_snrs = np.array([own.expected_snr for own in facts], float)
        found.by_mdd = np.array([own.by_mdd for own in facts])
        found.expected_snr = _mean_snr(x.expected_snr for x in facts if x.misfit is not None)
        found.grade = _grade_of(found.expected_snr)
        return found


def nodes_file(
    pressure: PathLike,
    velocity: PathLike,
    output: PathLike,
    *,
    method: str = "auto",
    dense: bool = False,
    max_offset: float | None = None,
    dx: float | None = None,
    density: float = 1000.0,
    speed: float = 1500.0,
    calibrate: bool | None = None,
    depth: float | None = None,
    damping: str | float = "auto",
    two_sided: bool | None = None,
    shot_key: Key = "fldr",
    receiver_key: Key = "auto",
    dt: float | None = None,
    workers: int | None = None,
    device: str = "cpu",
    max_memory: str | int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> NodeMisfits:
    """Remove the surface multiples and the source signature from the records of sparse nodes.

    Nodes along a line of shots go through `deblendops.node_mdd`. Otherwise each node's gather goes
    through `deblendops.decompose` and `deblendops.up_down_deconvolve`, which assume flat layers.

    Parameters
    ----------
    pressure, velocity
        Records of the same shots at the same nodes.
    output
        Sorted by node, with the format and the headers of `pressure`. Each trace is the reflection
        response at its own offset, as if the shot had been fired at the depth of the node.
    method
        ``"mdd"`` or ``"updown"``. By default MDD is used where it applies, fits in memory, and has
        the higher expected SNR, unless `damping` is given or `calibrate` is false.
    dense
        Write instead the response of MDD between all the shots' places, sorted by virtual shot.
    max_offset
        As for `deblendops.node_mdd`. Beyond it, a node's traces are those of up/down deconvolution,
        and the dense response has none.
    dx
        The spacing in metres of shots that are in order along a line. Zero offset is then put in
        the middle of the shots that each node hears loudest. By default the coordinates put the
        shots on a line or a grid, where they may be off their places, and some may be missing.
    density, speed, calibrate, depth
        As for `deblendops.decompose`. MDD takes the depths of the nodes and the shots from the
        headers, or else from the data.
    damping
        As for `deblendops.up_down_deconvolve`.
    two_sided
        As for `mdd_file`.
    shot_key, receiver_key, dt, workers, device, max_memory, scheduler, resume, overwrite
        As for `deblend_file`.
    progress
        Called with the nodes, or the patches of MDD, that are done, and their total.

    Returns
    -------
    NodeMisfits
        An array of each node's misfit, which also holds the grade. A dead node's output is zero.
    """
    method = _checks.choice(method, "method", ("auto", "mdd", "updown"))
    plain = method == "updown" or damping != "auto" or calibrate is False
    insists = method == "mdd" or dense
    if plain and (insists or max_offset is not None):
        raise ValueError(
            "--dense, --max-offset and --method mdd do not go with --method updown, --damping or "
            "--no-calibrate, which are for up/down deconvolution"
        )
    how = runs.RunOptions(workers, max_memory, scheduler, resume, overwrite, progress, device)
    with ExitStack() as stack:
        claims = _delivery.Claims(stack, (pressure, velocity), overwrite)
        main = claims.claim(output)
        spare = claims.claim(runs.beside(main.target, ".velocity"))
        p, v = claims.wavefields((main, spare), dt, shot_key, receiver_key)
        formats.require_true_name(main.target, p.data.format.kind)
        require_pair(p, v)
        grid, nodes, aside = _geometry_of(p, dx)
        if not p.data.format.header:
            raise ValueError(f"{pressure} has no trace headers: use up_down_deconvolve")
        cells, water = p.index.cells, _Water(density, speed, depth)
        options = dx, water, bool(calibrate), damping, bool(two_sided), shot_key, receiver_key, dt
        # What is left to the data stays as the stopped run had it.
        stopped, notes = runs.stopped_run(main.target, _migration.of_nodes) if resume else {}, []
        if calibrate is None and stopped.get("calibrate") == "False":
            calibrate = False
        work = NodeGathers(
            (p.cube, v.cube), cells, grid, nodes, water, calibrate, damping, bool(two_sided), p.data
        )
        if two_sided is None and (stopped.get("early") if stopped else work.begins_early()):
            work, notes = replace(work, two_sided=True), [_delivery.KEPT_EARLY]
        identity = {
            "pressure": p.index.scan.digest,
            "velocity": v.index.scan.digest,
            "options": repr(options),
            "calibrate": repr(calibrate),
            "early": "kept" if work.two_sided else "",
        }
        run, task, patches = runs.Run(main.target, how), work.stage(identity), None
        if insists or (not plain and (not stopped or "method" in stopped)):
            try:
                line = line_of(work, p, aside, max_offset)
                patches = NodePatches(work, line, insists, dense, runs.Device(device))
                patches.require_memory(run.limit)
                task = patches.stage(identity)
            except CannotModel as cause:
                if insists or stopped:
                    raise
                patches = None
                if len(grid.shape) == 1 and cells.shape[1] >= FEWEST_NODES:
                    notes.append(in_place_of_mdd(cause))
        notes += work.start.notes + work.output.notes
        outcome = stack.enter_context(run.completed(task, notes, _migration.of_nodes))
        logged = [own for block in outcome.facts for own in block["each"]]
        facts = [NodeFacts(*own) for own in (patches.by_node(logged) if patches else logged)]
        _warn_once_of_each([own.notes for own in facts], p.index.receivers)
        _delivery.publish_plain(outcome.journal, main)
    return NodeMisfits._of(facts)


def _warn_once_of_each(said: Sequence[list[str]], labels: np.ndarray) -> None:
    """Nodes repeat a warning with figures of their own. The first one's are given."""
    kinds: dict[str, tuple[str, set[int]]] = {}
    for node, notes in enumerate(said):
        for note in notes:
            kinds.setdefault(_checks.wording(note), (note, set()))[1].add(node)
    for note, nodes in kinds.values():
        which = f"node(s) {listing(labels[sorted(nodes)])} of {len(said)}: "
        _checks.warn(note if "node(s)" in note else which + note)  # MDD names them itself


def _geometry_of(field: Wavefield, dx: float | None) -> tuple[Grid, np.ndarray | None, bool]:
    """The shots' grid; the nodes' cells if the headers tell; and whether any lie beside it."""
    data, shots, nodes = field.data, field.index.examples(1), field.index.examples(0)
    if field.live.any() and np.ptp(field.delays[field.live]):
        raise ValueError(
            f"the traces of {data.name} have different recording delays: shift them to one start"
        )
    if dx is not None:
        return Grid.line(len(shots), dx), None, False
    if (grid := Grid.fitted(data, shots, source=True)) is None:
        cause = unplaced(data, shots, source=True)
        raise ValueError(f"{cause}: give their spacing along a line with --dx")
    points = data.coordinates(nodes, source=False, local=True, shots=shots)
    given = field.index.scan.place[nodes, :2].any() or len(points) == 1
    if not (given and np.isfinite(points).all()):
        return grid, None, False
    own = (points - grid.origin) @ grid.axes.T
    aside = np.linalg.norm(points - grid.origin - own @ grid.axes, axis=1).max()
    if beside := aside > _BESIDE * _geometry.spacing(grid.points):
        _checks.warn(
            f"nodes lie up to {aside:.3g} m beside the line of shots, but are taken to be under "
            "it, so their shallow response is wrong"
        )
    return grid, own / grid.spacing, bool(beside)
