r"""
9. Passive data and ambient noise
=================================

You will learn to get a reflection response from sources that you do not control: transients from
below, such as earthquakes, and continuous noise. This lesson follows the seventh.

The waves :math:`P` that come up from a buried source are reflected down again by the free surface,
and so light the earth from above. If :math:`P_0` is the part that arrives before those surface
multiples, the reflection response :math:`R` obeys

.. math:: P_0 - P = R\, P_0,

which MDD solves. The response without the free surface is :math:`R_0 = R\, (I - R)^{-1}`.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import fft

import deblendops as dbo
from deblendops import synthetic

# %%
# One dimension
# -------------
# A layered target lies between 1600 and 2300 m, over a source at 2400 m. The first surface multiple
# arrives at 2.75 s, by when the direct wave's coda has died away, so a window can separate them.

dt = 0.004
wavelet, here = synthetic.ricker(20, dt=dt), [(0, 0)]
earth = synthetic.Layers(
    [1600, 1750, 1950, 2100, 2300],
    velocities=[2000, 2600, 2200, 2900, 2400, 3000],
    free_surface=True,
)
options = {"dt": dt, "nt": 2048, "part": "up", "plane_wave": True}
transmission = earth.record([(0, 2400)], here, wavelet, source="up", **options)
green = dbo.passive_mdd(transmission, dt=dt, dx=1, window=2.7).data
primaries = dbo.remove_surface_multiples(green, dt=dt, dx=1)

t, snr_1d = dt * np.arange(1500), {}
_, axes = plt.subplots(3, figsize=(9, 5.5), sharex=True, layout="constrained")
axes[0].plot(t, transmission[0, 0, :1500], linewidth=1)
axes[0].axvspan(0, 2.7, color="0.9")
axes[0].set(title="Transmission, and the window", ylabel="Amplitude")
cases = {"With the free surface": (earth, green), "Without it": (earth.below(0), primaries)}
for ax, (name, (medium, found)) in zip(axes[1:], cases.items(), strict=True):
    modelled = medium.record(here, here, wavelet, source="down", **options)[0, 0, :1500]
    trace = synthetic.convolve(found, wavelet, dt=dt)[0, 0, :1500]
    snr_1d[name] = dbo.snr(modelled, trace)
    print(f"{name}: {snr_1d[name]:.1f} dB")
    ax.plot(t, modelled, color="0.7", linewidth=3, label="Modelled")
    ax.plot(t, trace, linewidth=1, label="Retrieved")
    ax.set(title=f"{name}, {snr_1d[name]:.0f} dB", ylabel="Amplitude")
axes[-1].set_xlabel("Time (s)")
axes[-1].legend()
assert min(snr_1d.values()) > 40
plt.show()

# %%
# Two dimensions
# --------------
# With a line of sources, the window follows the moveout of the first multiple. Correlation needs no
# window: it finds :math:`2 \Re R = I - T T^\dagger` from the whole transmission :math:`T`. But it
# assumes evenly spread sources and an earth that does not attenuate. It also keeps the wavelet, and
# leaves a strong event at time zero.

x, middle = 15.0 * np.arange(80), np.s_[28:52, 28:52]
array, deep = np.c_[x, 0 * x], np.c_[x, np.full(80, 620)]
earth = synthetic.Layers(
    [400, 480, 560], velocities=[2000, 2300, 2100, 2400], densities=[1000, 1500, 1100, 1600],
    free_surface=True,
)  # fmt: skip
transmission = earth.record(deep, array, wavelet, dt=dt, nt=450, source="up", part="up")
modelled = earth.record(array, array, wavelet, dt=dt, nt=450, source="down", part="up")
window = np.hypot(x[:, None] - x, 620 + 2 * 400) / 2080 + 0.02
green = dbo.passive_mdd(transmission, dt=dt, dx=15, window=window).data
found = synthetic.convolve(green, wavelet, dt=dt)
snr_2d = dbo.snr(modelled[middle], found[middle])
print(f"Two dimensions: {snr_2d:.1f} dB")
assert snr_2d > 14

correlation = dbo.passive_correlate(transmission, dt=dt, dx=15)[40]
panels = {
    "Transmission": transmission[40],
    "Modelled": modelled[40],
    f"MDD, {snr_2d:.0f} dB": found[40],
    "Correlation": np.pad(correlation, ((0, 0), (len(wavelet) // 2, 0)))[:, :450],
}
dbo.plotting.gathers(panels, dt=dt, x=x, same_scale=False, clip=98)
plt.show()

# %%
# Ambient noise
# -------------
# Now independent noise sources at the surface sound without pause over a buried array. Each time
# window of the record acts as one blended source. ``NoiseStack`` sums the correlation and the
# point-spread function window by window, so a record of any length fits in memory. The result
# improves with the duration. After one minute the result is poor, and warnings say so.

x, middle = 20.0 * np.arange(48), np.s_[16:32, 16:32]
array = np.c_[x, np.full(48, 180)]
options = {"dt": dt, "nt": 250, "source": "down"}
modelled = earth.below(180).record(array, array, wavelet, part="up", **options)
paths = [earth.record(np.c_[x, 0 * x], array, wavelet, part=p, **options) for p in ("down", "up")]
paths = [np.ascontiguousarray(fft.rfft(path, 2048).T) for path in paths]
rng = np.random.default_rng(0)


def listen(count):
    """Yield windows of 8.2 s: the downgoing and the upgoing noise at each receiver."""
    for _ in range(count):
        sources = fft.rfft(rng.standard_normal((2048, 48), np.float32), axis=0)[..., None]
        yield [fft.irfft((path @ sources)[..., 0].T) for path in paths]


stack, panels, snr_noise = dbo.NoiseStack(dt=dt, band=(0, 60)), {"Modelled": modelled[24]}, []
for more in (8, 24, 224):
    stack.extend(listen(more))
    result = stack.mdd(dx=20, nt=250)
    found = synthetic.convolve(result.data, wavelet, dt=dt)
    snr_noise.append(dbo.snr(modelled[middle], found[middle]))
    minutes = stack.count * 2048 * dt / 60
    print(f"After {minutes:.0f} min of noise: {snr_noise[-1]:.1f} dB, graded {result.grade}")
    assert abs(result.expected_snr - snr_noise[-1]) < 3
    panels[f"{minutes:.0f} min, {snr_noise[-1]:.0f} dB"] = found[24]
assert np.diff(snr_noise).min() > 3 and snr_noise[-1] > 15
dbo.plotting.gathers(panels, dt=dt, x=x)
plt.show()

# %%
# Exercise
# --------
# Give the one-dimensional earth ``quality=60``. Compare ``passive_mdd`` and ``passive_correlate``
# with the modelled response. Then move the target up to 300 m: why does MDD get worse?

# %%
# Answer
# ------
# Attenuation does not harm MDD, but correlation assumes that there is none. Under a shallow target
# the coda of the first arrivals overlaps the surface multiples. No window separates them, and MDD
# loses some 30 dB.

speeds, flat = [2000, 2600, 2200, 2900, 2400, 3000], {"dt": dt, "nt": 2048, "plane_wave": True}
for name, (top, quality) in {"Lossy": (1600, 60), "Shallow": (300, None)}.items():
    depths = top + np.array([0, 150, 350, 500, 700])
    medium = synthetic.Layers(depths, velocities=speeds, quality=quality, free_surface=True)
    heard = medium.record([(0, top + 800)], here, wavelet, source="up", part="up", **flat)
    wanted = medium.record(here, here, wavelet, source="down", part="up", **flat)[0, 0, :1500]
    with warnings.catch_warnings(action="ignore"):
        by_mdd = dbo.passive_mdd(heard, dt=dt, dx=1, window=3 * top / 2000 + 0.3).data
    by_mdd = synthetic.convolve(by_mdd, wavelet, dt=dt)[0, 0, :1500]
    plain = np.pad(dbo.passive_correlate(heard, dt=dt, dx=1)[0, 0], (len(wavelet) // 2, 0))[:1500]
    scores = [dbo.snr(wanted[60:], trace[60:], rescale=True) for trace in (by_mdd, plain)]
    print("{}: MDD {:.0f} dB, correlation {:.0f} dB".format(name, *scores))
    assert scores[0] > 45 > 10 > scores[1] if name == "Lossy" else scores[0] < 25
