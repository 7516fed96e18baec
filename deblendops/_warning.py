"""The package's warning categories, in a module that imports no library."""

from collections.abc import Collection
from typing import Any


class DeblendopsWarning(UserWarning):
    """The result was computed, but the input suggests that it may be poor."""


class AliasingWarning(DeblendopsWarning):
    """The shots or the receivers are too far apart for some of the frequencies in the data."""


class EarlyWarning(DeblendopsWarning):
    """Much of a causal result lies before time zero. Runs on files then keep those times."""


class StationWarning(DeblendopsWarning):
    """A station is dead or wild. Runs on files give its number for its index."""


class StrayShotsWarning(DeblendopsWarning):
    """Some shots' coordinates are not used. Runs on files give their numbers for their indices."""

    def __init__(self, shots: Collection[Any]) -> None:
        super().__init__(shots)
        self.shots = shots

    def __str__(self) -> str:
        names = ", ".join(map(str, list(self.shots)[:10]))
        more = f" and {len(self.shots) - 10} more" * (len(self.shots) > 10)
        return (
            f"the coordinates of shot(s) {names}{more} lie far from all the others, or contradict "
            "the order of the shots, and are set aside. Such a shot is placed between those before "
            "and after it, or else solved without neighbours"
        )
