r"""
5. Source codes: delay, phase and sweep
=======================================

You will learn that a random delay is only one way of marking a shot, and you will deblend vibroseis
records whose shots all start together. This lesson follows the first.

A *code* multiplies a shot's spectrum by :math:`a(f)`:

.. math:: a = e^{-2\pi i f t} \text{ (delay)}, \qquad a = e^{i\phi} \text{ (phase)}, \qquad
          a = q^{-1/2} e^{i\pi (f - f_0)^2 (1 - 1/q) / k} \text{ (sweep)}.

The last turns a linear sweep of rate :math:`k` from :math:`f_0` into one :math:`q` times as fast.
Undoing one vessel's codes leaves the other's shots multiplied by :math:`a_2 / a_1`. Deblending
works if that ratio changes at random from shot to shot.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import deblendops as dbo
from deblendops import codes, synthetic

# %%
# What codes do to a signal
# -------------------------
# The operator ``PhaseShift`` applies a code to each trace. Two codes are combined by multiplying
# them.

dt, band, duration = 0.004, (5, 70), 1.0
pulse = np.pad(synthetic.ricker(20, dt=dt), (20, 250))[None]
sweep = synthetic.linear_sweep(band, duration=duration, dt=dt)
examples = {
    "Delay of 0.4 s": (pulse, codes.Delay([0.4])),
    "Delay, times a phase of 90°": (pulse, codes.Delay([0.4]) * codes.Phase([90])),
    "Sweep at 0.7 times the rate": (sweep[None], codes.Sweep([0.7], band=band, duration=duration)),
}
_, axes = plt.subplots(3, figsize=(9, 5), sharex=True, layout="constrained")
for ax, (name, (signal, code)) in zip(axes, examples.items(), strict=True):
    coded = dbo.PhaseShift(signal.shape, code, dt=dt) @ signal
    ax.plot(dt * np.arange(signal.size), signal[0], color="0.7", label="Before")
    ax.plot(dt * np.arange(coded.size), coded[0], linewidth=1, label="Coded")
    ax.set(title=name, ylabel="Amplitude", xlim=(0, 1.5))
axes[0].legend()
axes[-1].set_xlabel("Time (s)")
plt.show()

# %%
# Two vessels, three codes
# ------------------------
# Both vessels fire at time zero of each record, so only the code tells them apart. For vibroseis,
# the code is the sweep itself, given as a ``Signature``, times a change of its rate. The records
# are then uncorrelated, and we solve for the earth's response with no sweep in it.

count, nt, rng = 48, 300, np.random.default_rng(0)
shots = np.concatenate(
    [synthetic.gather(e, shots=count, nt=nt) for e in ("hyperbolas", "crossing")]
)
vessel, record = np.divmod(np.arange(2 * count), count)
marks = {
    "Delay": codes.Delay(rng.uniform(0, 0.4, 2 * count)),
    "Phase": codes.Phase(rng.uniform(0, 360, 2 * count)),
    "Sweep": codes.Signature(np.tile(sweep, (2 * count, 1)))
    * codes.Sweep(rng.uniform(0.6, 1.4, 2 * count), band=band, duration=duration),
}

before, after, gains = {"Truth": shots[:count]}, {"Truth": shots[:count]}, {}
for name, code in marks.items():
    plan = dbo.Acquisition(np.zeros(2 * count), dt, nt, records=record, lines=vessel, codes=code)
    blended = dbo.blend(shots, plan)
    cut_out, found = dbo.pseudo_deblend(blended, plan), dbo.deblend(blended, plan).data
    gains[name] = dbo.snr(shots, found) - dbo.snr(shots, cut_out)
    before[f"{name}, {dbo.snr(shots, cut_out):z.0f} dB"] = cut_out[:count]
    after[f"{name}, {dbo.snr(shots, found):.0f} dB"] = found[:count]
    print(f"{name}: deblending gains {gains[name]:.1f} dB")
assert len(gains) == 3 and min(gains.values()) > 25

for title, panels in (("Vessel 1, pseudo-deblended", before), ("Vessel 1, deblended", after)):
    dbo.plotting.gathers(panels, dt=dt, xlabel="Shot")[0].figure.suptitle(title)
plt.show()

# %%
# A delay scatters the crosstalk in time and a sweep smears it. A phase code leaves it where it is,
# on top of any signal there, and only scrambles it across shots.
#
# Exercise
# --------
# Add a third vessel. Which code loses least? Then try ``codes.Phase`` with only 0 and 180 degrees,
# which an ordinary vibrator can do, first at random and then alternating.

# %%
# Answer
# ------
# Delays lose least, then sweeps. Random polarity does about as well as any phase. Alternating
# polarity only moves the crosstalk to another wavenumber, where it is as sparse as the signal.

three, draw = (
    np.r_[shots, shots[count - 1 :: -1]],
    np.random.default_rng(1).uniform(0, 1, 3 * count),
)
vessel, record = np.divmod(np.arange(3 * count), count)
scores = {}
for name, code in {
    "Delay": codes.Delay(0.4 * draw),
    "Phase": codes.Phase(360 * draw),
    "Sweep": codes.Signature(np.tile(sweep, (3 * count, 1)))
    * codes.Sweep(0.6 + 0.8 * draw, band=band, duration=duration),
    "Random polarity": codes.Phase(180 * draw.round()),
    "Alternating polarity": codes.Phase(180 * (record * vessel % 2)),
}.items():
    plan = dbo.Acquisition(0 * draw, dt, nt, records=record, lines=vessel, codes=code)
    with warnings.catch_warnings(record=True, action="always") as caught:
        score = dbo.snr(three, dbo.deblend(dbo.blend(three, plan), plan, force=True).data)
    print(f"{name}: {score:.0f} dB" + ", with a warning" * bool(caught))
    scores[name] = score
assert scores["Delay"] > scores["Sweep"] > scores["Phase"] > scores["Alternating polarity"] + 5
assert abs(scores["Random polarity"] - scores["Phase"]) < 2
