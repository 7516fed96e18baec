r"""
18. The whole solver by hand
============================

You will learn to build the result of `deblend` on a carpet from public parts, so that you can
replace any of them. This lesson follows the fifteenth, and uses the survey of the sixteenth.

There are three ideas. A *chain* of operators takes a model on a regular grid to the records. A
*prior* says what that model looks like. Two *solvers* use both: `solvers.fista` finds the strong
events, and `solvers.predict` finds the weak ones under them, with their variance.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
import pyproximal
from scipy import ndimage, optimize

import deblendops as dbo
import solvers

LINES, POINTS = 12, 32
shots, plan = dbo.synthetic.carpet_survey(lines=LINES, points=POINTS)
records = dbo.blend(shots, plan)
DEEP = np.s_[:, 2 * plan.nt // 3 :]


def judge(name, estimate):
    local, deep = dbo.local_snr(shots, estimate), dbo.snr(shots[DEEP], estimate[DEEP])
    print(f"{name:28} {local:5.1f} dB locally, {deep:5.1f} dB in the last third")
    return local


goal = judge("deblend", dbo.deblend(records, plan).data)

# %%
# The chain
# ---------
# The lines were sailed to and fro, so every second one is turned round to make a grid. Two free
# cells surround it, into which events can run on. The restriction `picks` drops them again. The
# amplitude field is the gain that gives a balanced model its true amplitudes.

order = np.arange(plan.nshots).reshape(LINES, POINTS)
order[1::2] = order[1::2, ::-1].copy()
nearest = np.pad(order, 2, "edge")  # the shot in each cell, or the one beside it
rows = np.argsort(np.pad(order, 2, constant_values=-1), axis=None)[-plan.nshots :]
grid = (*nearest.shape, plan.nt)

picks = pylops.Restriction((nearest.size, plan.nt), rows, axis=0, dtype="float32")
chain = dbo.Blending(plan, dtype="float32") @ picks
field = dbo.AmplitudeField(records, plan)
gain = field.gain[nearest.ravel()]

# %%
# The strong events
# -----------------
# The prior is a firm threshold in Fourier windows, which take turns. With ``axes=2`` they span the
# lines and the points. Thresholds alone leave the deep signal poor, because each sample of the
# record goes to the loudest shot there.

frames = dbo.alternating_frames(grid, axes=2, dtype="float32")
priors = [solvers.Sparsity(frame, threshold="firm", axes=2) for frame in frames]
balanced = solvers.fista(
    chain @ pylops.Diagonal(gain, dtype="float32"),
    records,
    weights=field.weights,
    prior=priors,
    schedule=solvers.Exponential(0.15, 1e-3),
    niter=25,
    momentum=0.5,
    step=1.3,
).x
start = gain * balanced
thresholded = judge("Thresholds", picks @ start)

# %%
# The weak events
# ---------------
# The second solver predicts each shot from its neighbours. What the predictions leave of the record
# shows how wrong they are, and `ShotErrors` learns that variance for each shot and time. A sample
# then goes to the shot that is least well known, and no longer to the loudest.


def predict(start, prior, gain, niter=None):
    errors = dbo.ShotErrors(records, plan, operator=picks)
    return solvers.predict(
        chain, records, start, prior=prior, gain=gain, errors=errors, niter=niter
    )


found = predict(start, priors, gain)
predicted = judge("Prediction", picks @ found.mean)
assert predicted > thresholded + 6

# %%
# A better prior
# --------------
# What now hides the deep signal is the error in predicting the direct waves, which are aliased.
# Flattened at each shot's own position they are easy to predict, so we fit a hyperbola to their
# times. Any PyProximal operator with a method ``predict`` is a prior for this solver.

offsets = plan.positions - plan.positions.mean(axis=0)
arrivals = np.abs(picks @ found.mean).argmax(axis=1) * plan.dt


def hyperbola(places, delay, depth, east, north):
    return delay + np.hypot(depth, np.hypot(*(places - [east, north]).T)) / 1500


fitted = optimize.curve_fit(hyperbola, offsets, arrivals, [0, 300, 0, 0])[0]
cells = np.indices(nearest.shape).reshape(2, -1).T
steps = np.linalg.lstsq(cells[rows] - cells[rows].mean(axis=0), offsets)[0]
places = offsets[nearest.ravel()] + (cells - cells[rows][nearest.ravel()]) @ steps
moveout = dbo.Moveout(hyperbola(places, *fitted) - 0.15, plan.nt, plan.dt, dtype="float32")
early = np.interp(np.arange(plan.nt), [0, 16, 96, 160], [0, 1, 1, 0]).astype("float32")


class Flattened(pyproximal.ProxOperator):
    def __init__(self, frame):
        super().__init__()
        self.frame = frame

    def predict(self, model):
        flat = early * (moveout.H @ model)
        return self.frame.predict(model - moveout @ flat, 2) + moveout @ self.frame.predict(flat, 2)


flattened = [Flattened(frame) for frame in frames]
found = predict(found.mean, flattened, gain)
judge("With a flat direct wave", picks @ found.mean)

# %%
# The guns also differ by a few per cent. The ratio of each shot to its prediction shows that, and
# the gain can take it up.

for _ in range(2):
    strengths = np.sum(found.mean * found.predicted, axis=1) / np.sum(found.predicted**2, axis=1)
    gain = gain * strengths[:, None]
    found = predict(found.mean, flattened, gain)
judge("With the shots' strengths", picks @ found.mean)

# %%
# Last, the shots lie a few metres off their cells. `Sampling` takes the grid to their true places.
# The prior takes the change that this makes out of the later events, and puts it back into its
# prediction. We are now within a decibel of `deblend`.

off = (places - cells @ steps) @ np.linalg.pinv(steps)
for _ in range(3):  # the grid follows the shots where they drift together
    off -= ndimage.gaussian_filter(off.reshape(*nearest.shape, 2), (6, 6, 0)).reshape(-1, 2)
true_places = (cells + off).clip(0, np.subtract(nearest.shape, 1))
sampling = dbo.Sampling((*nearest.shape, plan.nt), true_places, taps=4, dtype="float32")


def change(model):
    moved = (sampling @ model.ravel()).reshape(model.shape) - model
    return moved - moveout @ (early * (moveout.H @ moved))


class Moved(Flattened):
    def predict(self, model):
        on_grid = super().predict(model - change(model - change(model)))
        return on_grid + change(on_grid)


found = predict(found.mean, [Moved(frame) for frame in frames], gain)
result = picks @ found.mean
assert judge("At the true positions", result) > goal - 1

# %%
# The variance
# ------------
# The solver also says how wrong it expects to be, without knowing the truth. Its figure follows the
# true error at depth. It cannot see an error that neighbouring shots share, which `assess` adds.

variance = picks @ found.variance
assert 0.4 < variance[DEEP].mean() / np.mean((result - shots)[DEEP] ** 2) < 2.5

line = order[LINES // 2]
panels = {
    "Truth": shots[line],
    "Thresholds": (picks @ start)[line],
    "Prediction": result[line],
    "Its error": (result - shots)[line],
}
dbo.plotting.gathers(panels, dt=plan.dt, gain=True, xlabel="Shot on one line")
plt.show()

# %%
# Exercise
# --------
# The solver takes a prior that has no method ``predict`` too: it then leaves some traces out at a
# time, and lets the prior fill them in. Try that with a denoiser that wraps our first frame. Two
# rounds will do. How does its prediction compare with the frame's own?

# %%
# Answer
# ------
# It leaves a little more of the record unexplained, and takes 80 calls of the prior in each round.
# So it pays to give a prior a method ``predict``.

general = solvers.Denoiser(lambda model, level: frames[0].shrink(model, level, 2), grid)
misfits = [predict(start, prior, gain, niter=2).misfit[-1] for prior in (priors[0], general)]
print(f"The predictions leave {misfits[0]:.1%} and {misfits[1]:.1%} of the record's amplitude")
assert misfits[0] < misfits[1] < 0.5
