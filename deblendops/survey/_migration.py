"""Resume logs of version 1, brought up to date. Nothing else knows how those differed.

A log has a first entry, whose "run" must not change, and one for each finished block.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from .. import _checks
from ..deblending import _Options, _Settled
from ..deblending.quality import FREQUENCIES
from . import formats, logs
from .geometry import Survey
from .report import CELL

Entry = dict[str, Any]


def of_nodes(first: Entry, blocks: list[Entry]) -> None:
    """Geophones were once calibrated, and early times kept, only if the options asked for it."""
    run = first["run"]
    if "calibrate" not in run and (found := re.search(r"\), (\w+), .*?, (\w+), ", run["options"])):
        run |= {"calibrate": found[1], "early": "kept" if found[2] == "True" else ""}
    for block in blocks:  # nodes were not graded, and all went through up/down deconvolution
        block["each"] = [[*facts[:2], None, False] for facts in block["each"]]


def of_deblending(
    survey: Survey, known: _Settled | None, now: Entry, first: Entry, blocks: list[Entry]
) -> None:
    """`now` is the identity of the run that is to go on."""
    run = first["run"] = {"codes": None, **_Options.automatic(), **first["run"]}
    read = run.pop("reading", [])
    run["stations"] = "stations" in read
    if ignored := _readings(survey) - {*read}:
        raise ValueError(
            f"the stopped run took no account of the input's {' and '.join(sorted(ignored))}, so "
            "its finished blocks are wrong. Run without --resume to start again."
        )
    # A table was once known by its column of times alone, without the date or the GPS week.
    origins = survey.table.origin % 86400, (survey.table.origin - logs.GPS_EPOCH) % 604800
    if "start times" not in read and run["table"] in map(survey.table_digest, origins):
        run["table"] = now["table"]
    cells = -(-survey.acquisition.nt // CELL)
    for block in blocks:
        if block.get("shot_quality"):
            block.setdefault("time_quality", np.zeros((2, cells)))
            block |= {"time_kept": np.zeros((2, cells)), "spectra": np.zeros((2, FREQUENCIES))}
    if blocks and known and not known.leaves_alone(known.plan):
        _checks.warn(
            f"{len(blocks)} block(s) are kept from a release that removed no other crew, learnt no "
            "shot filters and restored no amplitudes; run without --resume to treat all alike"
        )
    if run["method"] == "sparse" and (plain := sum("found" not in block for block in blocks)):
        _checks.warn(
            f"{plain} block(s) are kept from a release that had no automatic steps for raw "
            "records; run without --resume to treat all alike"
        )


def _readings(survey: Survey) -> set[str]:
    """What shapes this input, by the names under which a log lists what its release knew of."""
    data, scan, receivers = survey.data, survey.traces.scan, survey.receivers
    form, every = data.format, range(len(receivers.labels))
    tracks = survey.block(every, every).tracks
    heads = (data.read(run, np.zeros(1, int), 0, form.header) for run in range(len(data.runs)))
    gains = (formats.passcal_factors(raw, form.order)[0] != 1 for raw in heads)
    weighed = data.weigh_floats or form.code not in formats.FLOATS
    timed = getattr(survey.form, "moments", None) is not None
    used = {
        "start times": timed,
        "drifting clocks": timed and any(np.any(track.paces != 1) for track in tracks),
        "weighting factors": weighed and len(np.unique(scan.power[scan.live])) > 1,
        "auxiliary codes": np.any(scan.auxiliary & ((scan.kind < 0) | (scan.kind > 10))),
        "PASSCAL gains": form.kind == formats.PASSCAL and any(gains),
        "sample format": any("samples are read as" in note for note in data.notes),
        receivers.told_by: receivers.renumbered,
    }
    return {name for name, applies in used.items() if applies}
