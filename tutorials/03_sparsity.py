r"""
3. Sparsity: Fourier windows, curvelets and thresholds
======================================================

You will learn why continuous events have few large coefficients in the right transform, which is
called being *sparse*, and three ways of keeping only those. This lesson follows the second.

A transform :math:`C` is a *tight frame* if :math:`C^\dagger C = I`. It may have more coefficients
than the data have samples, yet its adjoint restores the data exactly. To filter, we transform,
apply a threshold :math:`T_\tau` to each coefficient, and transform back:

.. math:: \hat m = C^\dagger\, T_\tau(C m).
"""

import matplotlib.pyplot as plt
import numpy as np

import deblendops as dbo
import solvers

# %%
# Signal is sparse and crosstalk is not
# -------------------------------------
# Within a small window an event is nearly a plane wave, which is a line in the frequency-wavenumber
# plane. Crosstalk jumps from shot to shot, and so spreads over all wavenumbers.

dt = 0.004
shots = dbo.synthetic.gather("crossing")
times = 0.8 * (np.arange(64) + np.random.default_rng(0).uniform(0, 1, 64))
plan = dbo.Acquisition(times, dt=dt, nt=400)
cut_out = dbo.pseudo_deblend(dbo.blend(shots, plan), plan)

_, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for ax, (name, data) in zip(
    axes, {"Signal": shots, "Crosstalk": cut_out - shots}.items(), strict=True
):
    dbo.plotting.fk_spectrum(data, dt=dt, dx=12.5, floor=-40, ax=ax).set_title(name)
plt.show()

# %%
# Two tight frames
# ----------------
# ``WindowedFourier`` takes the Fourier transforms of overlapping windows. ``Curvelet`` splits the
# spectrum by scale and by direction. In both, a small share of the coefficients holds nearly all of
# the signal's energy, while the crosstalk needs many more. Both restore the data to within rounding
# errors.

frames = {
    "Fourier windows": dbo.WindowedFourier(shots.shape),
    "Curvelets": dbo.Curvelet(shots.shape),
}
_, ax = plt.subplots(figsize=(6.5, 3.8), layout="constrained")
for (name, frame), colour in zip(frames.items(), ("C0", "C1"), strict=True):
    print(f"{name}: restored to {dbo.snr(shots, frame.H @ (frame @ shots)):.0f} dB")
    for part, data, style in (("signal", shots, "-"), ("crosstalk", cut_out - shots, "--")):
        energy = np.sort(np.abs(frame @ data).ravel() ** 2)[::-1].cumsum()
        share = 100 * np.arange(1, energy.size + 1) / energy.size
        ax.semilogx(share, 100 * energy / energy[-1], style, color=colour, label=f"{name}, {part}")
ax.set(xlabel="Largest coefficients kept (%)", ylabel="Energy kept (%)", xlim=(0.01, 100))
ax.legend()
plt.show()

# %%
# Each scale of the curvelet transform is a band of frequencies, and is divided into *wedges*, which
# are ranges of dip. ``by_scale`` arranges the coefficients that way. Here we keep one wedge at a
# time.

curvelet, panels = frames["Curvelets"], {"Gather": shots}
energies = [np.linalg.norm(wedge) for wedge in curvelet.by_scale(curvelet @ shots)[2]]
for keep in np.argsort(energies)[-3:]:
    coefficients = np.zeros(curvelet.dimsd, complex)
    curvelet.by_scale(coefficients)[2][keep][...] = curvelet.by_scale(curvelet @ shots)[2][keep]
    panels[f"Scale 2, wedge {keep}"] = curvelet.H @ coefficients
dbo.plotting.gathers(panels, dt=dt, xlabel="Shot", same_scale=False)
plt.show()

# %%
# Three thresholds
# ----------------
# All three set :math:`|v| \le \tau` to zero. Above that, *hard* keeps :math:`v`, and so jumps.
# *Soft* gives :math:`v (1 - \tau / |v|)`, which is continuous but weakens even the largest
# coefficient. *Firm* is continuous and leaves large ones alone:
#
# .. math:: T(v) = v \min\left(1, \frac{4\mu}{4\mu - 1} \left(1 - \frac{\tau}{|v|}\right)\right),
#    \qquad \mu = 1/2.

rules = {"Soft": solvers.Soft(), "Hard": solvers.Hard(), "Firm": solvers.Firm()}
v, frame = np.linspace(0, 3, 301), frames["Fourier windows"]
coefficients, fractions, best = frame @ cut_out, np.geomspace(0.01, 0.6, 25), {}
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for name, rule in rules.items():
    left.plot(v, rule.prox(v, 1.0), label=name)
    levels = fractions * np.abs(coefficients).max()
    scores = [dbo.snr(shots, frame.H @ rule.prox(coefficients, level)) for level in levels]
    right.semilogx(fractions, scores, label=name)
    best[name] = max(scores)
    print(f"{name}: at best {best[name]:.1f} dB, from {dbo.snr(shots, cut_out):.1f} dB")
left.set(xlabel=r"$v / \tau$", ylabel=r"$T(v) / \tau$")
right.set(xlabel="Threshold / largest coefficient", ylabel="SNR after one pass (dB)")
left.legend()
assert 10 > min(best["Firm"], best["Hard"]) > best["Soft"] > 5
plt.show()

# %%
# One pass gains about 8 dB and no more, because a low threshold keeps crosstalk and a high one
# loses signal. The next lesson repeats it, each time subtracting the crosstalk that the signal
# found so far predicts.
#
# Exercise
# --------
# Repeat the last figure with ``window=(8, 32)`` and ``window=(64, 128)``, on this gather and on
# ``"hyperbolas"``. Which window suits straight events, which suits curved ones, and why?

# %%
# Answer
# ------
# After one pass the small window wins on both. On straight events the large one comes close, since
# it resolves dips better; on curved ones it loses 3 dB, as an event does not keep its dip across
# it.

scores = {}
for events in ("crossing", "hyperbolas"):
    gather = dbo.synthetic.gather(events)
    noisy = dbo.pseudo_deblend(dbo.blend(gather, plan), plan)
    for window in ((8, 32), (64, 128)):
        own = dbo.WindowedFourier(gather.shape, window=window)
        passes = (own.shrink(noisy, level, 2.0) for level in fractions * own.largest(noisy))
        scores[events, window[0]] = max(dbo.snr(gather, x) for x in passes)
        print(f"{events}, {window}: {scores[events, window[0]]:.1f} dB")
assert 0 < scores["crossing", 8] - scores["crossing", 64] < 1
assert scores["hyperbolas", 8] - scores["hyperbolas", 64] > 3
