r"""
1. Blending, pseudo-deblending and dither
=========================================

You will learn what blended acquisition does to seismic data, why cutting the record up does not
undo it, and why the firing times must be irregular.

A blended survey fires the next shot before the last has died away. A receiver then records

.. math:: d(t) = \sum_i m_i(t - t_i), \qquad \text{in short } d = B m,

where :math:`m_i` is the trace that shot :math:`i` would give alone, and :math:`t_i` is its firing
time. The *blending fold* is the number of shots that sound at once. *Deblending* finds an estimate
:math:`\hat m` of the shots, which we judge by its signal-to-noise ratio,

.. math:: \mathrm{SNR} = 10 \log_{10} \frac{\|m\|^2}{\|m - \hat m\|^2} \text{ dB}.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import deblendops as dbo

# %%
# Blend a gather
# --------------
# One receiver records 64 shots, each 1.6 s long. Firing every 0.8 s halves the time that the survey
# takes. We also move each firing time at random by up to 0.3 s, which is called the *dither*. An
# ``Acquisition`` holds this firing plan.

dt, nt = 0.004, 400
shots = dbo.synthetic.gather("hyperbolas", shots=64, nt=nt)
regular = 0.3 + 0.8 * np.arange(64)
jitter = np.random.default_rng(0).uniform(-1, 1, 64)
plan = dbo.Acquisition(regular + 0.3 * jitter, dt=dt, nt=nt)
blended = dbo.blend(shots, plan)
print(f"{shots.shape} (shots, samples) became {blended.shape} (records, samples)")

t = dt * np.arange(blended.shape[1])
_, (top, bottom) = plt.subplots(2, figsize=(9, 3.8), sharex=True, layout="constrained")
top.plot(t, blended[0], linewidth=0.8)
top.plot(plan.times, np.full(64, 1.6), "rv", label="Firing time")
top.set(ylabel="Amplitude", xlim=(0, 8), ylim=(-1.9, 1.9), title="The start of the record")
top.legend(loc="lower right")
bottom.plot(t, plan.fold()[0])
bottom.set(xlabel="Time (s)", ylabel="Blending fold", yticks=range(4))
plt.show()

# %%
# Cut it up again
# ---------------
# *Pseudo-deblending* cuts a window out of the record at each firing time. In operator terms it is
# the adjoint, :math:`B^\dagger d`, and not an inverse. Each shot's own events line up from trace to
# trace, but the other shots remain as *crosstalk*. The dither scatters that crosstalk, so
# ``deblend`` can look for the gather that explains the record and lines up best.

combed = dbo.pseudo_deblend(blended, plan)
result = dbo.deblend(blended, plan)
snr_before, snr_after = dbo.snr(shots, combed), dbo.snr(shots, result.data)
print(f"Pseudo-deblended: {snr_before:.1f} dB. Deblended: {snr_after:.1f} dB.")
assert snr_before < 2 and snr_after > 45

panels = {"Truth": shots, "Pseudo-deblended": combed, "Deblended": result.data}
dbo.plotting.gathers(panels, dt=dt, xlabel="Shot")
plt.show()

# %%
# Without dither
# --------------
# With regular firing times the crosstalk lines up as well as the signal does, and nothing tells
# them apart. ``deblend`` refuses such times. With ``force=True`` it only warns, and we catch the
# warning here in order to print it.

clockwork = dbo.Acquisition(regular, dt=dt, nt=nt)
record = dbo.blend(shots, clockwork)
with warnings.catch_warnings(record=True, action="always") as caught:
    failed = dbo.deblend(record, clockwork, force=True).data
snr_regular = dbo.snr(shots, failed)
print(f"Warning: {caught[0].message}\nDeblended without dither: {snr_regular:.1f} dB.")
assert snr_regular < 10

panels = {
    "Truth": shots,
    "Pseudo-deblended": dbo.pseudo_deblend(record, clockwork),
    "Deblended": failed,
}
dbo.plotting.gathers(panels, dt=dt, xlabel="Shot")
plt.show()

# %%
# Exercise
# --------
# Replace the 0.3 in ``0.3 * jitter`` by values from 0.004 to 0.3 s, and plot the SNR against it.
# The wavelet's period is 0.04 s. How much dither, in periods, do you need for 25 dB, and for 45?
# What do you need for 25 dB if you fire every 0.4 s?

# %%
# Answer
# ------
# Half a period gives about 25 dB, and 45 dB takes two and a half periods. With twice as many shots
# overlapping, 25 dB takes between one period and two and a half.

scores = {}
for interval in (0.8, 0.4):
    for size in (0.004, 0.01, 0.02, 0.04, 0.1, 0.3):
        trial = dbo.Acquisition(0.3 + interval * np.arange(64) + size * jitter, dt=dt, nt=nt)
        with warnings.catch_warnings(action="ignore"):
            score = dbo.snr(shots, dbo.deblend(dbo.blend(shots, trial), trial, force=True).data)
        print(f"Every {interval} s, {size / 0.04:.2g} periods: {score:.0f} dB")
        scores[interval, size] = score
assert scores[0.8, 0.01] < 23 < scores[0.8, 0.02] and 42 < scores[0.8, 0.1] < 48
assert scores[0.4, 0.04] < 25 < scores[0.4, 0.1]
