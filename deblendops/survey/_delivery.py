"""From a run's working file to the outputs that the user asked for."""

from __future__ import annotations

import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

from . import formats, runs
from ._wavefields import Wavefield

KEPT_EARLY = (
    "much of the result lies before time zero, as the reflection of a sea bed at the receivers "
    "does, so those times are kept and the traces start before zero. Give --causal to cut them off"
)


class Claims:
    """The outputs of one run, which must cost it neither an input nor each other."""

    def __init__(
        self,
        stack: ExitStack,
        inputs: Iterable[formats.PathLike],
        overwrite: bool,
        resume: bool = False,
    ) -> None:
        self._stack, self._inputs = stack, list(inputs)
        self._overwrite, self._resume = overwrite, resume
        self._taken: list[Path] = []

    def claim(self, path: formats.PathLike, folder: bool = False) -> runs.Claim:
        """The first is the output. It is published last, so that until then the run can go on."""
        own = self._resume and any(runs.was_published(Path(path), main) for main in self._taken[:1])
        claim = self._stack.enter_context(
            runs.claimed(path, self._inputs, self._overwrite or own, folder, self._taken)
        )
        self._taken.extend(claim.names)
        return claim

    def wavefields(
        self, beside: Iterable[runs.Claim], dt: float | None, *keys: formats.Key
    ) -> Iterator[Wavefield]:
        """Open the inputs, each of which is unpacked `beside` one of the outputs if need be."""
        for path, claim in zip(self._inputs, beside, strict=True):
            yield Wavefield.of(
                self._stack.enter_context(formats.opened(path, dt, claim.scratch)), *keys
            )


def publish_text(text: str, claim: runs.Claim, journal: runs.Journal) -> None:
    """Beside the output of the run that has this `journal`."""
    with claim.writing() as file:
        file.write(text.encode("utf-8", "replace"))
    journal.published(claim.target)


def require_names(output: formats.Output, claim: runs.Claim) -> None:
    """Refuse, before the work, a misleading name, or a folder whose files would clash."""
    if not claim.folder:
        return formats.require_true_name(claim.target, output.source.format.kind)
    seen: dict[str, Path] = {}
    for number in output.files:
        file = output.source.files[number]
        if (other := seen.setdefault(str(output.name(file)).casefold(), file.name)) != file.name:
            raise ValueError(f"{other} and {file.name} would have one output: rename one of them")
    claim.require_apart(claim.target / output.name(file) for file in output.source.files)


def publish(output: formats.Output, journal: runs.Journal, claim: runs.Claim) -> None:
    files = output.source.files
    journal.close()
    if claim.folder:
        with claim.filling() as folder:
            for number in output.files:
                path = folder / output.name(files[number])
                path.parent.mkdir(parents=True, exist_ok=True)
                with runs.synced(path) as file:
                    output.copy(journal.partial, number, file)
    elif output.is_final:
        _move(journal, claim)
    else:
        with claim.writing() as file:
            output.copy(journal.partial, 0, file)
    journal.worth_keeping = False


def publish_plain(journal: runs.Journal, claim: runs.Claim) -> None:
    """For a working file that is the output as it stands."""
    journal.close()
    _move(journal, claim)
    journal.worth_keeping = False


def _move(journal: runs.Journal, claim: runs.Claim) -> None:
    if claim.target.suffix.lower() == ".gz":
        with claim.writing() as packed, journal.partial.open("rb") as file:
            shutil.copyfileobj(file, packed)
    else:
        claim.require_free()
        journal.partial.replace(claim.target)
