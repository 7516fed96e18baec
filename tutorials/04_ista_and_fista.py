r"""
4. ISTA and FISTA on the augmented system
=========================================

You will learn to build the method of Qu et al. (2016) by hand with PyProximal, and repeat their
comparison of solvers and thresholds.

Two vessels fire into each record, :math:`D = A_1 D_1 + A_2 D_2`. Undoing each vessel's code in turn
gives two views of the record, the *augmented system*

.. math:: F m = \tilde D, \qquad F_{jk} = A_j^{-1} A_k, \qquad \tilde D_j = A_j^{-1} D.

ISTA takes a gradient step on :math:`\|\tilde D - F m\|^2` and then thresholds in a frame :math:`C`:

.. math:: m \leftarrow C^\dagger T_\tau C \left(m - \frac{2}{L} F^\dagger (F m - \tilde D)\right).

FISTA first carries :math:`m` on in the direction of its last change. The Lipschitz constant
:math:`L` is :math:`2K^2` for :math:`K` vessels; the paper's :math:`4K` holds only for two.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
import pyproximal

import deblendops as dbo
import solvers

# %%
# The system
# ----------
# Each of 48 records holds one shot from either vessel. The second vessel's shots are dithered.

count, nt, dt = 48, 300, 0.004
delays = np.random.default_rng(0).integers(0, 100, count) * dt
vessel, record = np.divmod(np.arange(2 * count), count)
plan = dbo.Acquisition(np.r_[np.full(count, 0.2), delays], dt, nt, records=record, lines=vessel)
system = dbo.AugmentedBlending(plan)
step = 2 / system.lipschitz
print(f"L = {system.lipschitz:g}")

curvelet = dbo.Curvelet((count, nt))
frame = pylops.BlockDiag([curvelet, curvelet])  # each vessel's gather is transformed on its own


def example(events, noise=0.0, last=0.001):
    """Return the two gathers, the system's right-hand side and 40 falling thresholds."""
    first = dbo.synthetic.gather(events, shots=count, nt=nt).astype(float)
    truth = np.r_[first, -np.roll(first[::-1], 15, axis=1)]
    views = system.augment(dbo.synthetic.add_noise(dbo.blend(truth, plan), noise)).ravel()
    largest = np.abs(frame.matvec(step * system.rmatvec(views))).max()
    return truth, views, largest * np.geomspace(0.25, last, 40)


# %%
# By hand
# -------
# PyProximal minimises a smooth term plus a term with a proximal map. ``L2`` is the first. The
# second is a threshold inside the frame. PyProximal passes it ``epsg`` times the step.


class InFrame(pyproximal.ProxOperator):
    def __init__(self, rule):
        super().__init__()
        self.rule = rule

    def __call__(self, x):
        return self.rule(frame.matvec(x))

    def prox(self, x, tau):
        return frame.rmatvec(self.rule.prox(frame.matvec(x), tau)).real


truth, views, levels = example("hyperbolas")
by_hand = pyproximal.optimization.primal.ProximalGradient(
    pyproximal.L2(Op=system, b=views),
    InFrame(solvers.Firm()),
    x0=np.zeros(truth.size),
    epsg=levels / step,
    tau=step,
    niter=40,
    acceleration="fista",
).reshape(truth.shape)

ready_made = solvers.fista(
    system, views, transform=frame, threshold="firm", schedule=levels, step=step
)
agreement = dbo.snr(by_hand, ready_made.x)
print(f"By hand: {dbo.snr(truth, by_hand):.1f} dB. solvers.fista agrees to {agreement:.0f} dB.")

panels = {"Vessel 1": truth, "Its view": views.reshape(truth.shape), "FISTA, firm": by_hand}
panels["Error"] = truth - by_hand
dbo.plotting.gathers({name: data[:count] for name, data in panels.items()}, dt=dt, xlabel="Shot")
plt.show()

# %%
# The comparison
# --------------
# Two solvers and three thresholds, on two examples, with the SNR of each vessel at each iteration.

final = {}
_, rows = plt.subplots(2, 2, figsize=(10, 7), sharex=True, sharey=True, layout="constrained")
for events, axes in zip(("hyperbolas", "crossing"), rows, strict=True):
    truth, views, levels = example(events)
    curves = {}
    for solver, momentum in (("ISTA", 0), ("FISTA", 1)):
        for rule in ("soft", "firm", "hard"):
            options = {"threshold": rule, "schedule": levels, "step": step, "momentum": momentum}
            curves[f"{solver}, {rule}"] = np.array(
                [
                    [dbo.snr(truth[vessel == k], found.x[vessel == k]) for k in (0, 1)]
                    for found in solvers.iterate(system, views, transform=frame, **options)
                ]
            )
    for k, ax in enumerate(axes):
        own = {name: curve[:, k] for name, curve in curves.items()}
        dbo.plotting.convergence(own, ylabel="SNR (dB)", log=False, ax=ax)
        ax.set_title(f"{events.capitalize()}, vessel {k + 1}")
    final[events] = {name: curve[-1].mean() for name, curve in curves.items()}
    print(f"\n{events.capitalize()}, after 40 iterations (vessel 1, vessel 2):")
    for name in sorted(curves, key=final[events].get, reverse=True):
        print(f"  {name:12} {curves[name][-1, 0]:5.1f} {curves[name][-1, 1]:5.1f} dB")
plt.show()

# %%
# Firm and hard thresholds beat the soft one under ISTA, and FISTA beats ISTA with the soft one, as
# in the paper. The paper's winner, FISTA with the firm threshold, leads firm ISTA for the first
# twenty iterations only. Then its momentum overshoots the falling threshold and it loses ground,
# so that ISTA with a hard or firm threshold ends on top. The two vessels' curves all but coincide:
# once the record is fitted, what one gather has too much the other lacks.
#
# With noise
# ----------
# The paper adds random noise to its records, and does not give its thresholds. We add 5%, and try
# three last thresholds.

ranking = {}
for last in (0.05, 0.01, 0.001):
    truth, views, levels = example("hyperbolas", noise=0.05, last=last)
    ranking[last] = {}
    for name, momentum in (("ISTA", 0), ("FISTA", 1)):
        for rule in ("soft", "firm"):
            options = {"threshold": rule, "schedule": levels, "step": step, "momentum": momentum}
            found = solvers.fista(system, views, transform=frame, **options).x
            ranking[last][f"{name}, {rule}"] = dbo.snr(truth, found)
    print(f"Down to {last}:", "; ".join(f"{k} {v:.1f} dB" for k, v in ranking[last].items()))

# %%
# The paper's ranking, with firm FISTA first, then firm ISTA, soft FISTA and soft ISTA, holds when
# the last threshold stays well above the noise, as 5% of the largest coefficient does. Lower down,
# the momentum fits noise and firm ISTA takes the lead. Its result there is also the best of all.
#
# Exercise
# --------
# Add FISTA with ``momentum=0.5``, the cap that ``deblend`` uses. Then raise the noise to 20%.
# At which iteration should the firm threshold stop, under each momentum?

# %%
# Answer
# ------
# All do best about half way, when the threshold comes down to the noise. After that they fit the
# noise, and the more momentum, the faster.

truth, views, levels = example("hyperbolas", noise=0.2)
for momentum in (0, 0.5, 1):
    options = {"threshold": "firm", "schedule": levels, "step": step, "momentum": momentum}
    curve = [
        dbo.snr(truth, x.x) for x in solvers.iterate(system, views, transform=frame, **options)
    ]
    print(
        f"Momentum {momentum}: {max(curve):.1f} dB at {np.argmax(curve) + 1}, then {curve[-1]:.1f}"
    )
