r"""
4. ISTA and FISTA on the augmented system
=========================================

You will learn to build the method of Qu et al. (2016) by hand with PyProximal, and to repeat their
comparison of solvers and thresholds. This lesson follows the third.

Two vessels fire into each record, :math:`D = A_1 D_1 + A_2 D_2`, where :math:`A_k` applies the
delays of vessel :math:`k` to its gather :math:`D_k`. Undoing each vessel's delays in turn gives two
views of the record. With :math:`m` for both gathers, those form the *augmented system*

.. math:: F m = \tilde D, \qquad F_{jk} = A_j^{-1} A_k, \qquad \tilde D_j = A_j^{-1} D.

The iterative shrinkage-thresholding algorithm (ISTA) takes a gradient step on the squared residual,
and then applies a threshold in a frame :math:`C`:

.. math:: m \leftarrow C^\dagger T_\tau C \left(m - \frac{2}{L} F^\dagger (F m - \tilde D)\right).

Its fast form, FISTA, first carries :math:`m` on in the direction of its last change, which is
called momentum. The Lipschitz constant :math:`L` limits the step. It is :math:`2K^2` for :math:`K`
vessels; the paper's :math:`4K` holds only for two.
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
# Each of 48 records holds one shot from either vessel. The second vessel's shots are dithered. We
# use the paper's settings: 40 iterations, in which the threshold falls from 0.25 of the largest
# coefficient to 1e-3. We take the second figure to be a fraction of that coefficient too.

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
# PyProximal minimises the sum of a smooth term and a term with a *proximal map*, which is the step
# that applies a penalty. ``L2`` is the smooth term. The proximal map is our threshold inside the
# frame, and PyProximal calls it with ``epsg`` times the step as its level.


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
assert agreement > 100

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
    last = final[events]
    assert max(last, key=last.get) in ("ISTA, hard", "ISTA, firm") and last["ISTA, firm"] > 18
    assert last["ISTA, firm"] > last["FISTA, firm"] > last["FISTA, soft"] > last["ISTA, soft"]
plt.show()

# %%
# As in the paper, the firm and hard thresholds beat the soft one under ISTA, and FISTA beats ISTA
# with the soft one. The paper's winner, FISTA with the firm threshold, leads only in about the
# first half of the iterations. Then its momentum overshoots while the threshold falls, and ISTA
# ends on top. The curves of the two vessels nearly coincide, because once the record is fitted,
# whatever one gather has too much is missing from the other.
#
# With noise
# ----------
# The paper adds random noise to its records, but does not say how much. We add 5%, and compare its
# last threshold with a much higher one.

ranking = {}
for last in (0.05, 0.001):
    truth, views, levels = example("hyperbolas", noise=0.05, last=last)
    ranking[last] = {}
    for name, momentum in (("ISTA", 0), ("FISTA", 1)):
        for rule in ("soft", "firm"):
            options = {"threshold": rule, "schedule": levels, "step": step, "momentum": momentum}
            found = solvers.fista(system, views, transform=frame, **options).x
            ranking[last][f"{name}, {rule}"] = dbo.snr(truth, found)
    print(f"Down to {last}:", "; ".join(f"{k} {v:.1f} dB" for k, v in ranking[last].items()))
papers = ["ISTA, soft", "FISTA, soft", "ISTA, firm", "FISTA, firm"]
assert sorted(ranking[0.05], key=ranking[0.05].get) == papers
assert max(ranking[0.001], key=ranking[0.001].get) == "ISTA, firm"

# %%
# The paper ranks firm FISTA first, then firm ISTA, soft FISTA and soft ISTA. We find that order
# when the last threshold is 5% of the largest coefficient. With the paper's own last threshold we
# do not: firm ISTA takes the lead, and its result is the best of all.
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
    assert 15 < np.argmax(curve) < 25 and curve[-1] < max(curve) - 2
