"""The inputs of a run, and how to read them."""

from __future__ import annotations

from dataclasses import dataclass

from ..formats import Key, PathLike


@dataclass(frozen=True)
class Delivery:
    """As for `deblend_file`."""

    source: PathLike
    times: PathLike | None
    codes: bool
    sweep: tuple[float, float, float] | None
    sweep_tapers: tuple[float, float] | None
    signatures: PathLike | None
    shot_key: Key
    receiver_key: Key
    dt: float | None
    pilot: int | str | None = None
    nt: int | None = None
    check_times: bool = True
    repair_times: bool | None = False
    stations: PathLike | None = None
    force: bool = False
    method: str = "blend"  # or "sparse", or "direct"
    tail: int | str = 0
    solved: int | None = None  # samples of each shot that are solved for, if the rest are silent

    def __post_init__(self) -> None:
        if self.sweep_tapers is not None and self.sweep is None:
            raise ValueError("--sweep-tapers goes with --sweep START END SECONDS")
        if sum(x is not None for x in (self.signatures, self.sweep_tapers, self.pilot)) > 1:
            raise ValueError("give the pilot in one way: --signatures, --pilot or --sweep-tapers")

    @property
    def table_name(self) -> object:
        return self.times or "the overlaps"
