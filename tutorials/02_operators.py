r"""
2. Operators, adjoints and the dot test
=======================================

You will learn what a matrix-free operator is, how to write and test your own, and how to put it in
a chain with ours and invert the whole. This lesson follows the first.

Blending is linear, so it is a matrix, but one far too large to store. Solvers need only two things
of a matrix :math:`A`: the product :math:`A x`, and the product with its adjoint (conjugate
transpose) :math:`A^\dagger y`. The adjoint is defined by

.. math:: \langle A x, y \rangle = \langle x, A^\dagger y \rangle \quad \text{for all } x, y.

The *dot test* checks this on random vectors. A wrong adjoint makes solvers crawl or diverge, so
test every operator that you write.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops

import deblendops as dbo
import solvers

# %%
# A small operator as a matrix
# ----------------------------
# Three shots of ten samples give a matrix that is small enough to look at: one shifted identity
# for each shot. ``@`` applies an operator and ``.H`` is its adjoint. :math:`B^\dagger B` is not
# the identity, and the entries off its diagonal are the crosstalk.

tiny = dbo.Blending(dbo.Acquisition([0.0, 0.016, 0.044], dt=0.004, nt=10))
_, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
labels = {"xlabel": "Sample of the shots"}
dbo.plotting.matrix(
    tiny.todense(), title="$B$", ylabel="Sample of the record", ax=axes[0], **labels
)
normal = (tiny.H @ tiny).todense()
dbo.plotting.matrix(normal, title=r"$B^\dagger B$", ylabel=labels["xlabel"], ax=axes[1], **labels)
plt.show()

# %%
# Write your own
# --------------
# A hydrophone under the sea surface hears each wave twice, the second time later and reversed.
# This *ghost* is :math:`y[t] = x[t] - r\,x[t - n]`. Its adjoint looks ahead instead of back:
# :math:`x[t] = y[t] - r\,y[t + n]`. PyLops hands both methods flat vectors.


class Ghost(pylops.LinearOperator):
    def __init__(self, dims, lag, strength):
        super().__init__(dtype=float, dims=dims, dimsd=dims)
        self.lag, self.strength = lag, strength

    def _matvec(self, x):
        x = x.reshape(self.dims)
        y = x.copy()
        y[..., self.lag :] -= self.strength * x[..., : -self.lag]
        return y.ravel()

    def _rmatvec(self, y):
        y = y.reshape(self.dimsd)
        x = y.copy()
        x[..., : -self.lag] -= self.strength * y[..., self.lag :]
        return x.ravel()


class CarelessGhost(Ghost):
    _rmatvec = Ghost._matvec  # a common slip: taking the operator to be its own adjoint


def dot_test(operator):
    """Return the relative difference between the two sides of the definition."""
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal(operator.dims), rng.standard_normal(operator.dimsd)
    left, right = np.vdot(operator @ x, y), np.vdot(x, operator.H @ y)
    return abs(left - right) / abs(left)


shots, plan = dbo.synthetic.blended_survey(shots=64, nt=350)
ghost = Ghost(shots.shape, lag=5, strength=0.7)
good, bad = dot_test(ghost), dot_test(CarelessGhost(shots.shape, lag=5, strength=0.7))
print(f"Dot test: {good:.0e} for Ghost, {bad:.0e} for CarelessGhost")
assert good < 1e-12 and bad > 1e-2

# %%
# Put it in a chain
# -----------------
# Operators compose with ``@`` and act from right to left: first the ghost, then blending. PyLops
# works out the chain's adjoint, and has a dot test of its own.

chain = dbo.Blending(plan) @ ghost
print("The chain passes:", pylops.utils.dottest(chain))
record = chain @ shots.astype(float)

# %%
# Invert the chain
# ----------------
# One inversion now removes the crosstalk and the ghost together. It asks for a gather that is
# sparse in Fourier windows; the next two lessons explain what that means. We do it twice: with the
# bare solver, and with ``deblend``, which takes our operator and adds weights, a gain and windows
# of several sizes.

frame = dbo.WindowedFourier(shots.shape, window=(32, 64))
found = solvers.fista(chain, record, transform=frame, threshold="firm", momentum=0.8, niter=100).x
built_in = dbo.deblend(record, plan, operator=ghost).model
print(f"The same chain inside deblend: {dbo.snr(shots, built_in):.1f} dB.")
deblended_only = dbo.deblend(record, plan).data
snr_chain = dbo.snr(shots, found)
print(f"Deblended only: {dbo.snr(shots, deblended_only):.1f} dB. Whole chain: {snr_chain:.1f} dB.")
assert dbo.snr(shots, built_in) > snr_chain > 22

panels = {
    "Truth": shots,
    "Pseudo-deblended": dbo.pseudo_deblend(record, plan),
    "Deblended, with ghost": deblended_only,
    "Chain inverted": found,
}
dbo.plotting.gathers(panels, dt=plan.dt, x=plan.positions, xlabel="Shot position (m)")
plt.show()

# %%
# Exercise
# --------
# Suppose a random quarter of the shots were never fired, and let ``fired`` hold the sorted indices
# of the rest. Put ``pylops.Restriction(shots.shape, fired, axis=0)`` between the ghost and a
# ``Blending`` whose ``Acquisition`` has only ``plan.times[fired]``. Dot-test the chain and invert
# it. How well are the missing shots filled in? And if they are all at one end of the line?

# %%
# Answer
# ------
# The chain passes. Scattered gaps are filled to over 30 dB, but a line cannot be continued far
# beyond its end.

some = np.sort(np.random.default_rng(0).choice(64, 48, replace=False))
for name, fired in {"At random": some, "At one end": np.arange(48)}.items():
    fewer = dbo.Acquisition(plan.times[fired], plan.dt, plan.nt)
    gapped = pylops.Restriction(shots.shape, fired, axis=0) @ ghost
    passes = pylops.utils.dottest(dbo.Blending(fewer) @ gapped)
    recorded = dbo.blend(gapped.matvec(shots.ravel()).reshape(48, -1), fewer)
    filled = dbo.deblend(recorded, fewer, operator=gapped).model
    lost = np.delete(np.arange(64), fired)
    score = dbo.snr(shots[lost], filled[lost])
    print(f"{name}: dot test {passes}, missing shots {score:.0f} dB")
    assert passes and (score > 30 if name == "At random" else score < 5)
