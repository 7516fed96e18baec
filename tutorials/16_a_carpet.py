"""
16. A carpet of shots over a node
=================================

You will learn how a carpet of shots is deblended from its map coordinates, how to judge the deep
signal without knowing it, and how much dither a deep target needs. This lesson follows the
twelfth and the thirteenth.

A node lies on the sea bed and records without pause, while two vessels cover the area above it with
shots. Each vessel fires every 4 seconds, so a reflection at 4 seconds arrives under the direct wave
of a later shot, which is about 60 dB louder. The *dither* is the random part of the firing times.
It is all that makes that direct wave look different from the reflection.
"""

import matplotlib.pyplot as plt
import numpy as np

import deblendops as dbo

LINES, POINTS = 16, 48
shots, plan = dbo.synthetic.carpet_survey(lines=LINES, points=POINTS)
blended = dbo.blend(shots, plan)
DEEP = np.s_[:, round(3.5 / plan.dt) :]


def judge(name, estimate):
    """Print the SNR overall and at depth, and the share of the deep amplitude that is kept."""
    kept = np.sum(estimate[DEEP] * shots[DEEP]) / np.sum(shots[DEEP] ** 2)
    overall, deep = dbo.snr(shots, estimate), dbo.snr(shots[DEEP], estimate[DEEP])
    print(f"{name:30} {overall:5.1f} dB overall, {deep:5.1f} dB after 3.5 s, {kept:4.0%} kept")
    return deep, kept


# %%
# Deblending from map coordinates
# -------------------------------
# The plan holds only each shot's easting and northing. `deblend` finds the source lines and bins
# the shots, so that it can compare them along the lines and across them. It then adds a stage for
# weak events under loud ones. We turn off each of these steps to see what it does.
# The overall SNR is high in every case, because it measures little but the direct wave.

result = dbo.deblend(blended, plan)
for stage in result.stages:
    print(f"{stage.name}, {stage.iterations} iterations:", *stage.notes)

default = judge("Default", result.data)
unbinned = judge("Shots taken as one line", dbo.deblend(blended, plan, binning=False).data)
covered = judge("No stage for weak events", dbo.deblend(blended, plan, uncover=False).data)
assert all(default[0] > other[0] + 5 and default[1] > other[1] for other in (unbinned, covered))
assert default[1] > 0.95

line = slice(8 * POINTS, 9 * POINTS)
panels = {
    "Truth": shots[line],
    "Blended": dbo.pseudo_deblend(blended, plan)[line],
    "Deblended": result.data[line],
    "Error": (shots - result.data)[line],
}
dbo.plotting.gathers(panels, dt=plan.dt, gain=True, xlabel="Shot on one line")

# %%
# How much dither does the target need?
# -------------------------------------
# Before a survey is shot, a modelled gather can be blended with each candidate plan. After it is
# shot, the truth is unknown, and `assess` estimates the SNR at each time from the records alone.
# The solid lines are the true SNR, and the dashed ones are that estimate. A dither that is short
# beside the direct wave and its multiples leaves them on the same reflections in every shot.

ax = plt.subplots(figsize=(7, 4), layout="constrained")[1]
seconds, by_dither = np.arange(plan.nt) * plan.dt, {}
for dither in (0.03, 0.25, 0.75):
    times = dbo.synthetic.dithered_times(len(shots), interval=4.0, dither=dither, vessels=2)
    trial = plan.replace(times=np.round(times / plan.dt) * plan.dt)
    records = dbo.blend(shots, trial)
    found = dbo.deblend(records, trial).data
    quality = dbo.assess(records, trial, found)
    by_dither[dither] = judge(f"Dither of {dither} s either way", found)[0], quality.trusted_until
    if quality.trusted_until is not None:
        print(f"    assess does not trust it from {quality.trusted_until:.1f} s on")

    powers = (
        np.convolve(np.sum(x**2, axis=0), np.ones(51), "same") for x in (shots, shots - found)
    )
    signal, error = (power + 1e-20 for power in powers)
    (curve,) = ax.plot(seconds, 10 * np.log10(signal / error), label=f"±{dither} s")
    ax.plot(seconds, quality.time_snr, "--", color=curve.get_color())
ax.set(xlabel="Time (s)", ylabel="SNR (dB)", xlim=(0.3, 5), ylim=(-10, 60))
ax.legend(title="Dither")
(small, lost), (medium, _), (large, kept) = by_dither.values()
assert small < 10 < medium < large and 3.5 < lost < 4.5 and kept is None
plt.show()

# %%
# Exercise
# --------
# ``conservative=True`` returns each shot's window of the record, less the model of the other shots.
# Compare its deep SNR, and the share of the amplitude that it keeps, with the default's. Use the
# smallest dither, where the default loses signal.

# %%
# Answer
# ------
# The conservative result keeps more of the amplitude, and far more crosstalk with it. Choose it
# when later processing can remove noise but could not bring back lost signal.

times = dbo.synthetic.dithered_times(len(shots), interval=4.0, dither=0.03, vessels=2)
trial = plan.replace(times=np.round(times / plan.dt) * plan.dt)
usual, cautious = (
    judge(f"conservative={x}", dbo.deblend(dbo.blend(shots, trial), trial, conservative=x).data)
    for x in (False, True)
)
assert cautious[1] > usual[1] and cautious[0] < usual[0] - 10
