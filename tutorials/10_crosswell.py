r"""
10. Crosswell imaging with a truncated SVD
==========================================

You will learn to make a crosswell survey with no source in either well, to judge how much the
sources can tell, and to image the result. This lesson follows the seventh, and uses the singular
value decomposition (SVD).

Waves from the surface pass the near well and go on to the far one. So the far well's record is the
near well's, convolved with the response :math:`G` between them: :math:`U_{far} = G\, U_{near}`.
The sources all lie to one side and repeat each other, so :math:`U_{near} = V \Sigma W^\dagger` has
few large singular values. We invert only those:

.. math:: \hat G = U_{far}\, W_r \Sigma_r^{-1} V_r^\dagger,

where :math:`r` counts the singular values above a cut-off. The crosswell paper of :doc:`our list
</papers>` cuts at 5% of the largest over all frequencies. We cut at 2%, since the weak upgoing
waves lie between the two.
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
# apart, beside the near well, with an 80 Hz wavelet. The earth has seven layers under a free
# surface. Only the modelling knows them; the processing gets the geometry and the wavelet.

dt, nt = 0.001, 360
wavelet, z = synthetic.ricker(80, dt=dt), 28.0 + 2 * np.arange(72)
far, near = np.c_[0 * z, z], np.c_[0 * z + 50, z]
surface = np.c_[51.0 + 2 * np.arange(51), np.full(51, 3.0)]
buried = np.c_[np.full(51, 100.0), 3 + 2.0 * np.arange(51)]


def layers(depths):
    velocities = [1850, 1900, 2000, 2000, 2050, 2050, 2400]
    densities = [1300, 1550, 2150, 1850, 2100, 1800, 2600]
    return synthetic.Layers(depths, velocities=velocities, densities=densities, free_surface=True)


def record(earth, sources):
    """Return the noisy records of the near well and of the far one."""
    wells = np.split(earth.record(sources, np.r_[near, far], wavelet, dt=dt, nt=nt), 2, axis=1)
    return [synthetic.add_noise(well, 0.025, seed=seed) for seed, well in enumerate(wells, 1)]


earth = layers([18, 40, 78, 104, 130, 160])
incident, response = record(earth, surface)

# %%
# How much do the sources tell?
# -----------------------------
# The *rank* counts the independent waves at the near well, and the *coherence* shows which sources
# repeat each other. Sources down a third well would see the array from more angles.

ranks, from_below = {}, record(earth, buried)
_, axes = plt.subplots(2, 2, figsize=(9.5, 7), layout="constrained")
fields = {"Surface sources": incident, "Buried sources": from_below[0]}
for (top, bottom), (name, field) in zip(axes.T, fields.items(), strict=True):
    lit = dbo.illumination(field, dt=dt, cutoff=0.02, band=(0, 250))
    ranks[name] = lit.rank.max()
    print(f"{name}: rank up to {ranks[name]} of 51")
    dbo.plotting.singular_values(lit, ax=top).set_title(name)
    alike = dbo.coherence(field, dt=dt, frequency=100)
    dbo.plotting.matrix(
        alike, title="Coherence at 100 Hz", xlabel="Source", ylabel="Source", ax=bottom
    )
assert ranks["Buried sources"] > 1.5 * ranks["Surface sources"]
plt.show()

# %%
# Virtual sources in the near well
# --------------------------------
# MDD finds the response to a horizontal dipole. For comparison we model that directly, as the
# difference of two sources in the near well.
#
# A virtual source can send waves only in the directions in which real waves passed it. The real
# ones all came from above, so the direct wave is right only for sources well above the receiver.
# **For deeper sources both methods show a false event**: the direct wave runs straight on to time
# zero, where the modelled one bends back at 25 ms. No wave could arrive so early. Correlation also
# repeats that event at later times, once for each multiple in the incident field. MDD removes most
# of those copies, and shows the reflection from below, which dips the other way.


def zero_phase(green):
    return synthetic.convolve(green, wavelet, dt=dt)[..., len(wavelet) // 2 :]


def by_mdd(incident, response, cutoff=0.02):
    with warnings.catch_warnings(action="ignore"):  # it warns that the sources lie on one side
        found = dbo.mdd(
            incident, response, dt=dt, dx=2, method="svd", cutoff=cutoff, two_sided=True
        )
    return zero_phase(found.data)[..., nt - 1 :]


poles = np.concatenate([near + (side, 0) for side in (-0.25, 0.25)])
ahead, behind = np.split(earth.record(poles, far, wavelet, dt=dt, nt=nt), 2)
surveys = {
    "MDD": by_mdd(incident, response),
    "Correlation": zero_phase(dbo.correlate(incident, response, dt=dt, wavelet=wavelet)),
    "Modelled": (ahead - behind)[..., len(wavelet) // 2 :],
}
panels = {name: traces[:, 39, :200] for name, traces in surveys.items()}
axes = dbo.plotting.gathers(
    panels, dt=dt, x=z, xlabel="Source depth (m)", clip=97, same_scale=False
)
axes[0].figure.suptitle(f"The receiver at {z[39]:.0f} m")
plt.show()

# %%
# Migration
# ---------
# The first arrivals from the source beside the near well give us one velocity. We mute the direct
# wave, with the false event before it, and separate the reflections by their direction. A
# reflection from below leaves its source going down and arrives going up, and one from above does
# the opposite. As in the paper, reflections from above make the top quarter of the image, and those
# from below make the rest. Tapers keep the ends of the wells from showing as events.

speed = np.polyfit(dt * np.abs(hilbert(incident[0])).argmax(axis=1), z, 1)[0]
t, cut_off = dt * np.arange(surveys["MDD"].shape[-1]), z[len(z) // 4]
depths, across = np.arange(8.0, 185), np.arange(15.0, 36, 2)
after_direct = np.clip((t - np.hypot(z[:, None] - z, 50)[..., None] / speed) / 0.008 - 0.8, 0, 1)
with warnings.catch_warnings(action="ignore", category=FutureWarning):
    kirchhoff = pylops.waveeqprocessing.Kirchhoff(
        depths, across, t, near.T, far.T, float(speed), np.ones(1), 0,
        mode="analytic", engine="numba",
    )  # fmt: skip


def migrated(traces):
    taper = np.hanning(len(z) + 2)[1:-1, None]
    arrives_up = dbo.separate_up_down(traces * after_direct, axis=1)[0]
    arrives_down = dbo.separate_up_down(traces * after_direct * taper * taper[:, None], axis=1)[1]
    above = kirchhoff.H @ dbo.separate_up_down(arrives_down, axis=0)[1].astype(float)
    below = kirchhoff.H @ dbo.separate_up_down(arrives_up, axis=0)[0].astype(float)
    parts = above[:, depths < cut_off], below[:, depths >= cut_off]
    return np.concatenate([part / np.abs(part).max() for part in parts], axis=1)


images = {name: migrated(traces) for name, traces in surveys.items()}
profiles = {name: image.mean(axis=0) for name, image in images.items()}

# %%
# Only now do we look at the true reflectors. Each image is scored by its correlation with the image
# of the directly modelled survey. Both methods find the deep reflectors, and MDD does so more
# cleanly. In the shallow part correlation fails: its events near 26 and 50 m are false. MDD shows
# the reflector at 40 m, but it also has a false event near 25 m, so a processor could not trust its
# shallow image either.

scores = {}
for part, inside in {"shallow": depths < cut_off, "deep": depths >= cut_off}.items():
    for name in ("MDD", "Correlation"):
        scores[name, part] = np.corrcoef(profiles[name][inside], profiles["Modelled"][inside])[0, 1]
        print(f"{name}, {part}: {scores[name, part]:.2f}")
assert scores["MDD", "deep"] > scores["Correlation", "deep"] > 0.8
assert 0.6 > scores["MDD", "shallow"] > scores["Correlation", "shallow"]

_, axes = plt.subplots(2, 4, figsize=(11, 8), sharey=True, layout="constrained")
for (top, bottom), (name, image) in zip(axes.T, images.items(), strict=False):
    top.pcolormesh(across, depths, image.T, cmap="gray", vmin=-1, vmax=1)
    top.set(title=name, xlabel="Distance from the far well (m)")
    bottom.plot(profiles[name], depths)
    bottom.hlines(earth.depths, -1, 1, colors="tab:red", linestyles=":")
    bottom.set(xlabel="Mean across the image")
impedance = earth.velocities * earth.densities
axes[0, 3].stairs(
    impedance / 1e6, np.r_[0, earth.depths, 190], orientation="horizontal", baseline=None
)
axes[1, 3].hlines(earth.depths, 0, np.diff(impedance) / (impedance[1:] + impedance[:-1]))
axes[0, 3].set(title="The earth", xlabel="Impedance (MPa s/m)", ylim=(185, 8))
axes[1, 3].set(xlabel="Reflection coefficient")
for ax in axes[:, 0]:
    ax.set_ylabel("Depth (m)")
plt.show()

# %%
# Why the shallow image is weak
# -----------------------------
# MDD takes all that reaches the far well to have crossed the near one between its receivers. But
# the near well begins at 28 m, and the waves from surface sources also pass above that. No setting
# can make up for them. With receivers up to the surface, the same steps give a far better image.

longer = np.c_[np.full(13, 50.0), 2.0 + 2 * np.arange(13)]
above = synthetic.add_noise(earth.record(surface, longer, wavelet, dt=dt, nt=nt), 0.025, seed=3)
whole_well = migrated(by_mdd(np.concatenate([above, incident], axis=1), response)[13:]).mean(axis=0)
shallow = depths < cut_off
extended = np.corrcoef(whole_well[shallow], profiles["Modelled"][shallow])[0, 1]
print(f"MDD, shallow: {scores['MDD', 'shallow']:.2f}, and {extended:.2f} with the longer well")
assert extended > scores["MDD", "shallow"] + 0.3

_, ax = plt.subplots(figsize=(9, 3), layout="constrained")
curves = {"Modelled": profiles["Modelled"], "MDD": profiles["MDD"], "Longer well": whole_well}
for name, profile in curves.items():
    ax.plot(depths[shallow], profile[shallow], label=name)
ax.set(xlabel="Depth (m)", ylabel="Mean across the image")
ax.legend()
plt.show()

# %%
# Exercise
# --------
# Try cut-offs of 0.5% and 20% in the SVD, and relate what you see to the singular values above.
# Then use the buried sources. Which reflectors gain more from them, and why?

# %%
# Answer
# ------
# The deep image hardly depends on the cut-off. The shallow one needs the weak singular values, but
# is ruined by noise if too many are kept. Buried sources double the rank, but they too lie above
# most of the receivers, so neither part gains much.

trials = {"0.5%": (incident, response, 0.005), "20%": (incident, response, 0.2)}
for name, given in (trials | {"Buried sources": from_below}).items():
    profile = migrated(by_mdd(*given)).mean(axis=0)
    parts = depths < cut_off, depths >= cut_off
    alike = [np.corrcoef(profile[own], profiles["Modelled"][own])[0, 1] for own in parts]
    print("{}: shallow {:.2f}, deep {:.2f}".format(name, *alike))
    assert alike[1] > 0.95 and alike[0] < 0.5
