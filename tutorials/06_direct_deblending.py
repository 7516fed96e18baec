r"""
6. Direct deblending, aliasing and survey design
================================================

You will learn to deblend closely spaced shots without iterating, where that stops working, and how
to see the limit before going to the field. This is the experiment of Wapenaar et al. (2012). It
needs the first lesson, and least squares.

Let :math:`c` be the lowest velocity, and :math:`\alpha_{max}` the largest angle from the vertical.
No wave then varies along the line of shots with a wavenumber above :math:`k = \omega
\sin\alpha_{max} / c`. So it is enough to recover the shots as they are after a filter that passes
those wavenumbers. Its impulse response is the *point-spread function* :math:`\gamma(x) = \sin(kx) /
\pi x`. With :math:`\Gamma_{ij} = \gamma(x_i - x_j)`, the blending matrix :math:`B` and the blended
data :math:`P_{bl}`, the shots at each frequency are

.. math:: \hat P = P_{bl}\, (B^\dagger \Gamma B + \epsilon^2 I)^{-1} B^\dagger \Gamma.

Groups of :math:`n` shots :math:`\Delta s` apart sample such waves without aliasing up to
:math:`f = c / (2 n \Delta s \sin\alpha_{max})`.
"""

import matplotlib.pyplot as plt
import numpy as np

import deblendops as dbo

# %%
# The point-spread matrices
# -------------------------
# There are 384 shots, 5 m apart, and 16 receivers. The shots are fired in 48 groups of 8, with
# delays of up to 2 s. The matrix :math:`B^\dagger B` would be a multiple of the identity, and could
# undo nothing. :math:`B^\dagger \Gamma B` has a band round its diagonal, which describes the
# crosstalk. That band is weak, so we draw the square root of the magnitudes.

shots, plan = dbo.synthetic.grouped_survey(shots=384, group=8, spacing=5.0, receivers=16)
gamma = dbo.BandLimit(plan.positions, dt=plan.dt, nt=plan.nt, velocity=2000).matrix(23.0)
b = np.zeros((384, 48), complex)
b[np.arange(384), plan.records] = np.exp(-2j * np.pi * 23.0 * plan.times)

_, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
dbo.plotting.matrix(
    gamma[:96, :96], title=r"$\Gamma$ at 23 Hz (a corner)", xlabel="Shot", ylabel="Shot", ax=axes[0]
)
dbo.plotting.matrix(
    np.abs(b.conj().T @ gamma @ b) ** 0.5,
    title=r"$B^\dagger \Gamma B$, square root",
    xlabel="Group",
    ylabel="Group",
    ax=axes[1],
)
plt.show()

# %%
# Check the design
# ----------------
# ``check_design`` needs no data. For each size of group it gives the alias frequency (dotted), and
# the SNR to expect of waves that come equally from all directions.

_, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
for size in (2, 4, 8):
    trial = dbo.Acquisition(
        plan.times, plan.dt, plan.nt, records=np.arange(384) // size, positions=plan.positions
    )
    check = dbo.check_design(trial, velocity=2000)
    print(check)
    (line,) = ax.plot(check.frequencies, check.expected_snr, label=f"Groups of {size}")
    ax.axvline(check.alias_frequency, color=line.get_color(), linestyle=":")
ax.set(xlabel="Frequency (Hz)", ylabel="Expected SNR (dB)")
ax.legend()
plt.show()

# %%
# Deblend, and refine
# -------------------
# Groups of 8 are aliased above 25 Hz, and the wavelet peaks at 23 Hz. The direct answer is
# therefore noisy, and it warns of that. With ``refine=True`` the sparse method goes on from that
# answer. It relies on the dither and not on a band limit, so aliasing does not stop it.

blended = dbo.blend(shots, plan)
direct = dbo.deblend_direct(blended, plan, velocity=2000).data
refined = dbo.deblend_direct(blended, plan, velocity=2000, refine=True).data
snr_direct, snr_refined = dbo.snr(shots, direct), dbo.snr(shots, refined)
print(f"Direct: {snr_direct:.1f} dB. Refined: {snr_refined:.1f} dB.")
snr_sparse = dbo.snr(shots, dbo.deblend(blended, plan).data)
print(f"Plain deblend, which needs no velocity: {snr_sparse:.1f} dB.")
assert 10 < snr_direct < 14 and snr_refined > snr_sparse > 30

panels = {
    "Truth": shots[:, 8],
    "Pseudo-deblended": dbo.pseudo_deblend(blended, plan)[:, 8],
    f"Direct, {snr_direct:.0f} dB": direct[:, 8],
    f"Refined, {snr_refined:.0f} dB": refined[:, 8],
}
dbo.plotting.gathers(panels, dt=plan.dt, x=plan.positions, xlabel="Shot position (m)")
plt.show()

# %%
# The direct method's error starts at the alias frequency, as the design check said it would.

_, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
views = {"Receiver gather": shots[:, 8], "Error of the direct method": (shots - direct)[:, 8]}
for ax, (name, gather) in zip(axes, views.items(), strict=True):
    dbo.plotting.fk_spectrum(gather, dt=plan.dt, dx=5.0, floor=-40, ax=ax)
    ax.axhline(25, color="white", linestyle=":")
    ax.set(title=name, xlim=(-50, 50), ylim=(0, 70))
plt.show()

# %%
# Exercise
# --------
# You may fire 48 groups and want 30 dB from the direct method alone. Lower the wavelet's frequency
# in ``dbo.synthetic.reflections`` until you get it, and compare with the curve above. Then try
# ``max_angle=60``, which raises the alias frequency. Does that help?

# %%
# Answer
# ------
# It takes a wavelet of 10 to 14 Hz, whose band ends near the alias frequency. The smaller angle
# does not help. It raises the alias frequency from 25 to 29 Hz, but this survey has waves beyond 60
# degrees at its far offsets, and they are lost. At 14 Hz that costs about 5 dB. Lower ``max_angle``
# only if you know that there are no such waves.

scores = {}
for peak, angle in ((23, 90), (14, 90), (10, 90), (23, 60), (14, 60)):
    gathers = dbo.synthetic.reflections(plan.positions, [480, 960], nt=plan.nt, frequency=peak)
    found = dbo.deblend_direct(dbo.blend(gathers, plan), plan, velocity=2000, max_angle=angle)
    scores[peak, angle] = dbo.snr(gathers, found.data)
    print(f"{peak} Hz, up to {angle} degrees: {scores[peak, angle]:.0f} dB")
assert scores[14, 90] < 30 < scores[10, 90] and scores[14, 60] < scores[14, 90] - 4
