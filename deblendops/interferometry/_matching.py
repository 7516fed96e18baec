"""Decide whether geophones need matching to their hydrophones, and by which evidence."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from .. import _checks
from ._geophones import Calibration, Geophones
from ._strengths import agreed

_UNIT = (0.03, 8.0)  # what a sea bed can make of the direct wave's velocity, with a margin
_TRUSTED = 0.05  # the share of its window's energy that a good calibration leaves at most
_UNEVEN, _ODD = 0.012, 0.12  # departures in log gain from the neighbours: the usual, and any one
_SURE = 4.0  # a gain from the ghost must differ from one by this many times its misfit
_LEAST = 0.15  # and by this much, for it is only good to a tenth
_PAST = 1.5  # periods after its onset, by which the direct wave has ended
_AS_GIVEN = "or give calibrate=False (--no-calibrate) to take them as they are"


def ghost_gain(pressure: np.ndarray, velocity: np.ndarray) -> tuple[float, float]:
    """The velocity's gain from one vertical plane wave, and the share of energy left unexplained.

    After the direct wave, all that goes down is what came up a time T before, reversed by the sea
    surface. So P(t) + P(t - T) = -g [V(t) - V(t - T)] in water of any depth, and T is searched for.
    """
    nt = len(pressure)
    spectra, cycles = fft.rfft([pressure, velocity], 2 * nt), fft.rfftfreq(2 * nt)
    period = 1 / max(np.average(cycles, weights=np.abs(spectra[0]) ** 2 + 1e-300), 1 / nt)
    onset = np.argmax(np.abs(pressure) >= 0.6 * np.abs(pressure).max())
    window = slice(int(onset + _PAST * period), nt)
    longest = max(min(2.5 * onset, nt / 2), period)
    best, gain, left = 0.0, 1.0, 2.0
    # Every eighth of a period is tried, and then the neighbourhood of the best.
    for steps in (np.arange(period / 4, longest, period / 8), np.linspace(-1, 1, 17) * period / 8):
        for lag in best + steps:
            delay = np.exp(-2j * np.pi * cycles * lag)
            a, b = fft.irfft(spectra * [1 + delay, 1 - delay])[:, window]
            sizes = np.linalg.norm([a, b], axis=1)
            if sizes.all() and (own := 2 + 2 * (a @ b) / sizes.prod()) < left:
                best, gain, left = lag, sizes[0] / sizes[1], own
    return float(gain), float(max(left, 0))


def own_gains(ratios: np.ndarray, late: np.ndarray | None) -> np.ndarray:
    """Signs from the direct waves, and relative gains where the later arrivals bear them out.

    `late` is the (P and V, receivers) energy of those; None if the `ratios` are one geophone's.
    """
    known = np.nan_to_num(ratios) != 0
    gains = np.full(len(ratios), np.sign(np.mean(ratios[known] > 0) - 0.49))
    if late is not None:
        late = np.log(late[:, known] + 1e-300) / 2
        logs = np.array([np.log(np.abs(ratios[known])), late[1] - late[0]])
        logs -= np.median(logs, axis=1, keepdims=True)
        rough = agreed(logs - ndimage.median_filter(logs, (1, 9), mode="mirror"))
        odd = (rough > _ODD) | (agreed(logs) > 3 * _ODD)
        odd[1:-1] |= np.median(rough) > _UNEVEN  # the ends have the direct wave from one side only
        gains[known] = np.sign(ratios[known]) * np.exp(-logs[0] * odd)
    return gains


def matched(
    geophones: Geophones,
    windowed: Calibration | None,
    gains: np.ndarray,
    ghost: tuple[float, float],
    asked: bool | None,
) -> Calibration | None:
    """The calibration to apply, if any; `asked` is the option `calibrate`.

    `windowed` is from before the first multiple, and `ghost` is the `ghost_gain` after the `gains`.
    """
    (gain, left), size = ghost, np.nanmedian(np.abs(geophones.ratios))
    trusted = windowed is not None and windowed.left <= _TRUSTED
    off = abs(np.log(gain)) > max(_SURE * np.sqrt(left), _LEAST) and not trusted
    miscoupled = windowed is not None and trusted and windowed.before > 4 * windowed.left + 0.002
    faults = []
    if reversed_ := np.count_nonzero(gains < 0):
        faults.append(
            f"{reversed_} of {len(gains)} geophone trace(s) have reversed polarity, for the "
            "velocity must be positive downward"
        )
    if uneven := np.count_nonzero(np.abs(gains) != 1):
        faults.append(f"{uneven} geophone(s) differ in gain from their neighbours")
    if wrong_unit := not _UNIT[0] < size < _UNIT[1]:
        faults.append(
            f"the velocity is {size:.2g} times what the pressure implies, for with that in pascals "
            "it must be in metres a second"
        )
    elif off:
        faults.append(f"the geophones' gain is {1 / gain:.2g} times what it should be")
    elif windowed and miscoupled and not uneven:
        faults.append(f"the geophones are {windowed.change:.0%} off in gain or coupling")
    unknown = not trusted and left > _TRUSTED
    if asked and unknown and windowed:
        _checks.warn(
            f"the calibration leaves {windowed.left:.0%} of the energy in its window, and may be "
            "wrong: the water may be too shallow, or the geophones noisy or unalike"
        )
    elif unknown and (asked or (asked is None and (wrong_unit or off))):
        raise cannot_calibrate(faults)
    elif unknown:
        _checks.warn(
            "the geophones' gain and coupling cannot be checked, as a bubble or noise "
            "follows the direct wave"
        )
    if faults and (not asked or reversed_ or wrong_unit):
        done = "That is left as it is" if asked is False else "Calibration has made up for that"
        _checks.warn(f"{'; '.join(faults)}. {done}")
    if not (asked or (asked is None and faults)):
        return None
    if (trusted and (asked or uneven or miscoupled)) or (asked and unknown):
        return windowed
    return Calibration(gains * (gain if asked or off or wrong_unit else 1), np.ones(1))


def cannot_calibrate(faults: list[str]) -> ValueError:
    return ValueError(
        "".join(f"{fault}; " for fault in faults)
        + "the geophones cannot be calibrated: that takes shots nearly above the receivers, and "
        f"reflections after the direct wave that no bubble drowns. Correct them, {_AS_GIVEN}"
    )
