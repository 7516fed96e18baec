r"""
7. From correlation to multidimensional deconvolution
=====================================================

You will learn to turn buried receivers into virtual sources, why correlation blurs the result, and
how multidimensional deconvolution (MDD) removes the blur.

At an array under a complex overburden, the upgoing waves are the downgoing ones convolved with the
reflection response :math:`G` of what lies below. At one frequency each field is a matrix, with a
row for each receiver and a column for each source, and :math:`U_{out} = G\, U_{in}`. Correlating
with :math:`U_{in}` and summing over the sources gives

.. math:: C = U_{out} U_{in}^\dagger = G\, \Gamma, \qquad \Gamma = U_{in} U_{in}^\dagger.

So the correlation is :math:`G` blurred by the *point-spread function* :math:`\Gamma`. MDD divides
that out: :math:`\hat G = C\, (\Gamma + \epsilon^2 I)^{-1}`. The small *damping* :math:`\epsilon^2`
keeps the division stable.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import deblendops as dbo
from deblendops import synthetic

# %%
# An array under an overburden
# ----------------------------
# There are 96 receivers at a depth of 250 m, under a free surface and two strong interfaces.
# ``Layers`` models the waves exactly. It also gives the answer that we hope for, which is the
# response with nothing above the array to reflect.

dt, nt, dx = 0.004, 400, 15.0
x, wavelet = dx * np.arange(96), synthetic.ricker(20, dt=dt)


def model(source_x, quality=None):
    earth = synthetic.Layers(
        [90, 170, 450, 700],
        velocities=[1800, 2100, 2000, 2300, 2500],
        densities=[1000, 2200, 1200, 2000, 1400],
        quality=quality,
        free_surface=True,
    )
    sources, array = np.c_[source_x, 0 * source_x], np.c_[x, np.full(96, 250)]
    options = {"dt": dt, "nt": nt, "source": "down"}
    down, up = (earth.record(sources, array, wavelet, part=p, **options) for p in ("down", "up"))
    return down, up, earth.below(250).record(array, array, wavelet, part="up", **options)


down, up, truth = model(x)
dbo.plotting.gathers({"Downgoing": down[48], "Upgoing": up[48]}, dt=dt, x=x, same_scale=False)
plt.show()

# %%
# The point-spread function
# -------------------------
# If it were one spike, correlation would be enough. Its side events come from the multiples in the
# overburden, and each one puts a false copy of every reflector into the correlation.

spread = dbo.point_spread(down, dt=dt, nt=200, two_sided=True)
dbo.plotting.gathers({"Point-spread function": spread[48]}, dt=dt, t0=-199 * dt, x=x, clip=99)
plt.show()

# %%
# Correlate and deconvolve
# ------------------------
# MDD returns an impulse response in physical units, so we convolve it with the wavelet before
# comparing. The amplitude of a correlation is arbitrary, so we give it the scale that suits it
# best. Only the middle of the array has sources on both sides, and we measure the SNR there.


def compare(down, up, truth):
    middle = np.s_[32:64, 32:64]
    correlation = dbo.correlate(down, up, dt=dt, wavelet=wavelet)
    correlation = synthetic.convolve(correlation, wavelet, dt=dt)
    correlation *= np.vdot(correlation[middle], truth[middle]) / np.sum(correlation[middle] ** 2)
    green = synthetic.convolve(dbo.mdd(down, up, dt=dt, dx=dx).data, wavelet, dt=dt)
    low, high = (dbo.snr(truth[middle], found[middle]) for found in (correlation, green))
    print(f"Correlation: {low:.1f} dB. MDD: {high:.1f} dB.")
    panels = {"Modelled": truth[48], f"Correlation, {low:.0f} dB": correlation[48]}
    dbo.plotting.gathers({**panels, f"MDD, {high:.0f} dB": green[48]}, dt=dt, x=x, clip=99)
    plt.show()
    return high - low


gain = compare(down, up, truth)
assert gain > 15

# %%
# A harder case
# -------------
# Now the earth attenuates, the sources stand at random, and each has its own unknown wavelet. All
# of that is in :math:`\Gamma` too, so MDD removes it without being told.

rng = np.random.default_rng(0)
down, up, truth = model(np.sort(rng.uniform(0, x[-1], 96)), quality=40)
filters = rng.standard_normal((96, 1, 6)) / dt
down, up = (synthetic.convolve(field, filters, dt=dt) for field in (down, up))
gain_hard = compare(down, up, truth)
assert gain_hard > 15

# %%
# Exercise
# --------
# Keep every third source and add 10% noise to both fields. With ``method="tikhonov"``, compare
# ``damping=1e-4`` with the automatic choice, and plot ``result.damping`` against
# ``result.frequencies``. Then try the default method, without and with ``reciprocity=True``.

# %%
# Answer
# ------
# The automatic damping follows the noise, and gains about 4 dB. The default method sees that the
# sources are few and noisy, and adds sparsity, which gains some 10 dB more. Reciprocity adds to
# that.

few = [synthetic.add_noise(field[::3], 0.1, seed=i) for i, field in enumerate((down, up))]
scores = {}
trials = {
    "Fixed": {"method": "tikhonov", "damping": 1e-4},
    "Default": {},
    "Reciprocal": {"reciprocity": True},
    "Automatic": {"method": "tikhonov"},
}
for name, options in trials.items():
    with warnings.catch_warnings(action="ignore"):
        result = dbo.mdd(*few, dt=dt, dx=dx, **options)
    found = synthetic.convolve(result.data[32:64, 32:64], wavelet, dt=dt)
    scores[name] = dbo.snr(truth[32:64, 32:64], found)
    print(f"{name}: {scores[name]:.1f} dB")
assert scores["Reciprocal"] > scores["Default"]
assert scores["Default"] - 8 > scores["Automatic"] > scores["Fixed"] + 3
ax = plt.subplots(figsize=(6, 3), layout="constrained")[1]
ax.semilogy(result.frequencies, result.damping)
ax.set(xlabel="Frequency (Hz)", ylabel="Relative damping")
plt.show()
