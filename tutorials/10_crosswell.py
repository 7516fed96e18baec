r"""
10. Crosswell imaging with a truncated SVD
==========================================

You will learn to make a crosswell survey with no source in either well, to judge how much the
sources can tell, and to image the result.

Waves from the surface pass the near well and go on to the far one. So the far well's record is the
near well's, convolved with the response :math:`G` between them: :math:`U_{far} = G\, U_{near}`.
The sources all lie to one side and repeat each other, so :math:`U_{near} = V \Sigma W^\dagger` has
few large singular values. We invert only those:

.. math:: \hat G = U_{far}\, W_r \Sigma_r^{-1} V_r^\dagger,

keeping the :math:`r` above 5% of the largest over all frequencies.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pylops
from scipy.signal import hilbert

import deblendops as dbo
from deblendops import synthetic

# %%
# The survey
# ----------
# The wells are 50 m apart, each with 72 receivers from 28 to 170 m. There are 51 sources, 2 m
# apart, beside the near well, with an 80 Hz wavelet. The reflectors are at 40 and 160 m.

dt, nt = 0.001, 280
wavelet, z = synthetic.ricker(80, dt=dt), 28.0 + 2 * np.arange(72)
earth = synthetic.Layers([40, 160], velocities=[1900, 2000, 2500], densities=[1200, 1800, 2900])
far, near = np.c_[0 * z, z], np.c_[0 * z + 50, z]
surface = np.c_[51.0 + 2 * np.arange(51), np.zeros(51)]
buried = np.c_[np.full(51, 100.0), 2.0 * np.arange(51)]


def record(sources, well, seed):
    return synthetic.add_noise(earth.record(sources, well, wavelet, dt=dt, nt=nt), 0.025, seed=seed)


incident, response = record(surface, near, 1), record(surface, far, 2)

# %%
# How much do the sources tell?
# -----------------------------
# The *rank* counts the independent waves at the near well, and the *coherence* shows which sources
# repeat each other. Sources down a third well would see the array from more angles.

ranks = {}
_, axes = plt.subplots(2, 2, figsize=(9.5, 7), layout="constrained")
fields = {"Surface sources": incident, "Buried sources": record(buried, near, 3)}
for (top, bottom), (name, field) in zip(axes.T, fields.items(), strict=True):
    lit = dbo.illumination(field, dt=dt, cutoff=0.05, band=(0, 250))
    ranks[name] = lit.rank.max()
    print(f"{name}: rank up to {ranks[name]} of 51")
    dbo.plotting.singular_values(lit, ax=top).set_title(name)
    alike = dbo.coherence(field, dt=dt, frequency=100)
    dbo.plotting.matrix(
        alike, title="Coherence at 100 Hz", xlabel="Source", ylabel="Source", ax=bottom
    )
plt.show()

# %%
# Virtual sources in the near well
# --------------------------------
# MDD finds the response to a horizontal dipole, which we model as the difference of two sources.
# A virtual source can send waves only in directions from which real ones passed it. So we score
# the receivers that lie on a straight line from a surface source through the virtual one.

green = dbo.mdd(incident, response, dt=dt, dx=2.0, method="svd", cutoff=0.05).data
correlation = dbo.correlate(incident, response, dt=dt, wavelet=wavelet)
chosen = slice(8, 28, 4)
poles = np.concatenate([near[chosen] + (side, 0) for side in (-0.25, 0.25)])
ahead, behind = np.split(earth.record(poles, far, wavelet, dt=dt, nt=nt), 2)
modelled, lit = ahead - behind, z > z[chosen, None] * (1 + 50 / 80)

panels, scores = {"Modelled": modelled[1]}, {}
for name, found in {"Correlation": correlation, "MDD": green}.items():
    found = synthetic.convolve(found[chosen], wavelet, dt=dt)
    scores[name] = dbo.snr(modelled[lit], found[lit], rescale=True)
    print(f"{name}: {scores[name]:.1f} dB")
    panels[f"{name}, {scores[name]:.0f} dB"] = found[1]
axes = dbo.plotting.gathers(panels, dt=dt, x=z, xlabel="Receiver depth (m)", same_scale=False)
axes[0].set_ylim(0.2, 0)
axes[0].figure.suptitle(f"Virtual source at {z[chosen][1]:.0f} m")
plt.show()

# %%
# Image the reflectors
# --------------------
# A reflection from below leaves going down and arrives going up. One from above does the opposite,
# and is much weaker: it is lit only by waves that have come back up from 160 m. We separate the
# directions at both wells, which also drops the direct wave, and migrate each kind with PyLops's
# Kirchhoff operator. Each reflector is picked where the image's envelope peaks.

inside = (z > 40) & (z < 160)
centred = np.roll(synthetic.convolve(green, wavelet, dt=dt), -(len(wavelet) // 2), axis=-1)
t = dt * np.arange(nt)
after_direct = np.clip((t - np.hypot(z[:, None] - z, 50)[..., None] / 2000) / 0.01 - 0.8, 0, 1)
arrives_up, arrives_down = dbo.separate_up_down((centred * after_direct)[inside][:, inside], axis=1)
reflections = {
    "From above": dbo.separate_up_down(arrives_down, axis=0)[1],
    "From below": dbo.separate_up_down(arrives_up, axis=0)[0],
}

depths, across = np.arange(20.0, 181), np.arange(15.0, 36, 2)
with warnings.catch_warnings(action="ignore", category=FutureWarning):
    kirchhoff = pylops.waveeqprocessing.Kirchhoff(
        depths, across, t, near[inside].T, far[inside].T, 2000.0, np.ones(1), 0,
        mode="analytic", engine="numba",
    )  # fmt: skip

picks = {}
_, axes = plt.subplots(1, 2, figsize=(7, 5), sharey=True, layout="constrained")
for ax, (name, traces) in zip(axes, reflections.items(), strict=True):
    image = kirchhoff.H @ traces.astype(float)
    picks[name] = depths[np.abs(hilbert(image.mean(axis=0))).argmax()]
    print(f"{name}: a reflector at {picks[name]:.0f} m")
    limit = np.abs(image).max()
    ax.pcolormesh(across, depths, image.T, cmap="gray", vmin=-limit, vmax=limit)
    ax.hlines([40, 160], across[0], across[-1], colors="tab:red", linestyles=":", label="True")
    ax.set(title=f"Reflections {name.lower()}", xlabel="Distance from the far well (m)")
axes[0].set(ylabel="Depth (m)", ylim=(180, 20))
axes[0].legend(loc="center")
plt.show()

# %%
# Exercise
# --------
# Try cut-offs of 0.5% and 20%, and relate what you see to the singular values above. Then use the
# buried sources. Which reflector gains more from them, and why?
