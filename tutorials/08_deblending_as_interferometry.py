r"""
8. Deblending as interferometry
===============================

You will learn that MDD works whether or not its sources were fired one at a time. It therefore
deblends the shots and moves them down to the receivers, or *redatums* them, in one step (Wapenaar
et al., 2012). This lesson follows the first and the seventh.

Blending multiplies both fields from the right by the same matrix :math:`B`, which leaves their
relation as it was:

.. math:: U_{out} B = G\, (U_{in} B).

Correlation now suffers from crosstalk between the shots of a group. But the same crosstalk is in
the point-spread function :math:`U_{in} B B^\dagger U_{in}^\dagger`, so deconvolving removes it.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import deblendops as dbo
from deblendops import synthetic

# %%
# Blended sources over a borehole
# -------------------------------
# As in the paper, the sources are 15 m apart and are fired in groups of four. There are 128 of them
# over 96 receivers in a horizontal borehole at a depth of 250 m.

dt, nt, dx = 0.004, 400, 15.0
x, wavelet = dx * np.arange(96), synthetic.ricker(20, dt=dt)
source_x = x.mean() + 15.0 * (np.arange(128) - 63.5)
earth = synthetic.Layers([450, 700], velocities=[2000, 2300, 2500], densities=[1200, 2000, 1400])
surface, array = np.c_[source_x, 0 * source_x], np.c_[x, np.full(96, 250)]
options = {"dt": dt, "nt": nt, "source": "down"}
down, up = (earth.record(surface, array, wavelet, part=p, **options) for p in ("down", "up"))
truth, middle = earth.record(array, array, wavelet, part="up", **options), np.s_[32:64, 32:64]

# %%
# Regular delays give crosstalk that looks like reflections, and random ones give noise. MDD needs
# no firing times, since it reads the blending from the incident field.
#
# But 32 groups are too few for 96 virtual sources, so least squares alone leaves much crosstalk.
# ``mdd`` sees that, and goes on to ask for a result that is sparse in Fourier windows. That
# removes noise better than false reflections. The expected SNR is found without the truth.

delays = {
    "Regular delays": 0.25 * (np.arange(128) % 4),
    "Random delays": np.random.default_rng(0).uniform(0, 1, 128),
}
scores = {}
for name, times in delays.items():
    plan = dbo.Acquisition(times, dt, nt, records=np.arange(128) // 4, positions=source_x)
    incident, response = dbo.blend(down, plan), dbo.blend(up, plan)
    correlation = dbo.correlate(incident, response, dt=dt, wavelet=wavelet, nt=nt)
    with warnings.catch_warnings(action="ignore"):  # it warns that the sources are too few
        direct = dbo.mdd(incident, response, dt=dt, dx=dx, nt=nt, method="tikhonov")
    result = dbo.mdd(incident, response, dt=dt, dx=dx, nt=nt)
    correlation, plain, green = (
        synthetic.convolve(g, wavelet, dt=dt) for g in (correlation, direct.data, result.data)
    )
    scores[name] = [
        dbo.snr(truth[middle], correlation[middle], rescale=True),
        dbo.snr(truth[middle], plain[middle]),
        dbo.snr(truth[middle], green[middle]),
    ]
    print("{}: correlation {:.1f}, least squares {:.1f}, MDD {:.1f} dB".format(name, *scores[name]))
    print(f"  expected: {direct.expected_snr:.1f} and {result.expected_snr:.1f} dB")
    assert scores[name][2] > scores[name][1] + 5 and result.expected_snr < scores[name][2] + 3
    panels = {
        "A blended record": response[16, :, :nt],
        "Modelled": truth[48],
        "Correlation": correlation[48],
        "Least squares": plain[48],
        "MDD": green[48],
    }
    dbo.plotting.gathers(panels, dt=dt, x=x, same_scale=False)[0].figure.suptitle(name)
plt.show()

# %%
# With receivers at the surface
# -----------------------------
# Without a borehole we can compute the incident field instead. The operator :math:`W^+`
# extrapolates the blended sources down to a chosen depth, the *datum*, so :math:`U_{in} = W^+ B`.
# MDD gives the response :math:`\hat G` there, and :math:`\hat P = W^- \hat G\, W^+` brings it back
# up. The product :math:`(W^+)^\dagger W^+` is the :math:`\Gamma` of the sixth lesson, so this gives
# the same shots as direct deblending. Both need close sources, so we halve their spacing.

source_x = x.mean() + 7.5 * (np.arange(128) - 63.5)
surface = np.c_[source_x, 0 * source_x]
shots = earth.record(surface, surface[::2], wavelet, part="up", **options)
plan = dbo.Acquisition(
    delays["Random delays"], dt, nt, records=np.arange(128) // 2, positions=source_x
)
blended = dbo.blend(shots, plan)
result = dbo.surface_mdd(blended, plan, velocity=2000, depth=100, dx=15.0)
snr_surface = dbo.snr(shots, result.shots)
snr_direct = dbo.snr(shots, dbo.deblend_direct(blended, plan, velocity=2000).data)
print(f"Through the datum: {snr_surface:.1f} dB. Direct deblending: {snr_direct:.1f} dB.")
assert scores["Random delays"][2] > 16
assert snr_surface > 40 and abs(snr_surface - snr_direct) < 1

panels = {
    "Truth": shots[64],
    "Pseudo-deblended": dbo.pseudo_deblend(blended, plan)[64],
    "At the datum, 100 m": result.data[64],
    "Back at the surface": result.shots[64],
}
dbo.plotting.gathers(panels, dt=dt, x=source_x[::2])
plt.show()

# %%
# Exercise
# --------
# Fire the borehole survey in 16 groups of eight. Use ``dbo.illumination`` on the blended incident
# field to see from which frequency on the rank is held down by the number of groups.

# %%
# Answer
# ------
# From about 11 Hz on, the array can tell more plane waves apart than there are groups. Above that
# frequency, 16 groups cannot determine the whole response.

eights = dbo.Acquisition(delays["Random delays"], dt, nt, records=np.arange(128) // 8)
lit = dbo.illumination(dbo.blend(down, eights), dt=dt, cutoff=0.01, band=(0, 40))
full = lit.frequencies[np.argmax(lit.rank == 16)]
print(f"The rank reaches 16 at {full:.0f} Hz")
assert 8 < full < 14
