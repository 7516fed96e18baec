"""Which channels of an archive are the receivers, and in which order."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, NamedTuple

from ._format import SAME_RATE

# SEED's instrument codes, the second letter of a channel's name. Those of a recorder's health are
# for mass position, electronics, temperature, calibration, humidity, rain and wind.
_HEALTH, _SLOW = "MEKCIRW", 0.1  # and the shortest interval at which they are sampled
# The usual ones among the rates whose interval is no short decimal, in hertz.
_RATES = (
    *(2**n for n in range(7, 15)), 300, 600, 1200, 1500, 2400, 3000, 4800, 6000, 9600, 11025, 12000,
    16000, 22050, 24000, 32000, 44100, 48000, 64000, 96000, 128000, 192000,
)  # fmt: skip
_ALIKE = {"L": "H", "P": "H"}  # seismometers of low gain, and geophones


class Channel(NamedTuple):
    code: str
    network: str
    station: str
    location: str

    def __str__(self) -> str:
        return ".".join((*self[1:], self.code))

    @property
    def component(self) -> str:
        """The instrument and its orientation, whatever the band."""
        code = self.code
        return _ALIKE.get(code[1], code[1]) + code[2] if re.fullmatch("[A-Z]..", code) else code


def natural(text: str) -> list[Any]:
    """A key that sorts 2 before 10."""
    return [
        int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", text, flags=re.A))
    ]


def same_rate(a: float, b: float) -> bool:
    return abs(a - b) <= SAME_RATE * b


def nominal(dt: float) -> float:
    """The interval that a recorder was set to, from its measured one."""
    near = (1 / max(round(1 / dt), 1), float(f"{dt:.2g}"))
    return next((value for value in near if same_rate(dt, value)), dt)


def unrounded(dt: float, notes: list[str]) -> float:
    """The interval of a usual rate, if a header's decimal digits have only cut that short."""
    step = 10.0 ** int(Decimal(f"{dt:.9g}").as_tuple().exponent)
    if abs(1 / dt - round(1 / dt)) < 1e-9 / dt or (step > 1.1e-6 and dt < 100 * step):
        return dt
    for rate in _RATES:
        if -0.51 < (1 / rate - dt) / step < 0.99:
            notes.append(
                f"the sample interval of {1e6 * dt:g} microseconds is taken for that of {rate} Hz, "
                "rounded; --dt overrules that"
            )
            return 1 / rate
    return dt


def named(channels: Iterable[Channel]) -> str:
    codes, first = sorted({one.code for one in channels}), min(channels)
    return f"{', '.join(codes[:8])} (such as {first})"


def chosen(
    found: set[tuple[Channel, float]], asked: float | None
) -> tuple[dict[Channel, int], float, list[str]]:
    """Return the receivers' numbers, their nominal interval, and notes.

    `found` holds each channel with its interval, or with 0 if it holds text. The interval is the
    `asked` one if there is such, and otherwise the shortest that the most stations have.
    """
    health = {
        (one, dt) for one, dt in found if not dt or (dt >= _SLOW and one.component[:1] in _HEALTH)
    }
    groups: dict[float, set[Channel]] = {}
    for one, dt in sorted(found - health):
        groups.setdefault(next((x for x in groups if same_rate(dt, x)), nominal(dt)), set()).add(
            one
        )
    if not groups:
        return {}, 0.0, []
    best = max(
        groups,
        key=lambda dt: (same_rate(asked or 0, dt), len({one[1:3] for one in groups[dt]}), -dt),
    )
    kept, notes = groups.pop(best), []
    if health:
        names = named([one for one, _ in health])
        notes.append(f"the log and state-of-health channel(s) {names} are left out")
    for dt, others in groups.items():
        notes.append(
            f"{len(others)} channel(s) at other rates are left out: {named(others)}, sampled at "
            f"{dt:g} s and not {best:g} s. --dt chooses the rate"
        )
    usual = Counter(one.code for one in kept)
    single: dict[tuple[str, ...], Channel] = {}
    for one in sorted(kept, key=lambda one: (-usual[one.code], one)):
        single.setdefault((one.component, *one[1:]), one)
    if twice := kept - set(single.values()):
        notes.append(f"{named(twice)} repeat(s) a component in another band, and is left out")
    for orientation in sorted({one.code[2:] for one in single.values()}):
        alike = [one for one in single.values() if one.code[2:] == orientation != ""]
        if len({one.code for one in alike}) > 1:
            notes.append(
                f"the channels {named(alike)} are taken together, although their codes, and so "
                "perhaps their instruments' responses, differ"
            )
    ordered = sorted(single, key=lambda key: [natural(part) for part in key])
    return {single[key]: number for number, key in enumerate(ordered, 1)}, best, notes
