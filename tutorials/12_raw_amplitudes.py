r"""
12. Raw amplitudes
==================

You will learn why raw records are harder to deblend than tidy ones, how to see that in a number,
and what `deblend` does about it.

Deblending comes first in a processing flow, because a gain or a filter on the shots breaks the
blending equation. So its input spans 80 dB. We write the shots as a smooth gain :math:`g` times
balanced shots :math:`u`, and seek a sparse :math:`u`. The step that fits the records is then

.. math:: u \leftarrow u + g\, B^\dagger \frac{d - B g u}{B g^2},

which gives each recorded sample mostly to the shot that is loudest there.
"""

import matplotlib.pyplot as plt
import numpy as np

import deblendops as dbo
import solvers

shots, plan = dbo.synthetic.node_survey()
blended = dbo.blend(shots, plan)


def judge(name, truth, estimate):
    scores = dbo.snr(truth, estimate), dbo.local_snr(truth, estimate)
    print(f"{name:28} {scores[0]:5.1f} dB overall, {scores[1]:5.1f} dB local")
    return scores


# %%
# A good score can hide a bad result
# ----------------------------------
# First we turn the gain off, and stop at a threshold that suits tidy data. The overall SNR is
# excellent, for it is set by the direct wave. The local SNR is a mean over small tiles, and tells
# that the deep reflections are damaged. Only a display with a gain shows them.

tidy = {"amplitude": 0, "schedule": solvers.Exponential(0.3, 1e-3)}
without = dbo.deblend(blended, plan, **tidy).data
result = dbo.deblend(blended, plan)
plain, default = judge("As for tidy data", shots, without), judge("Default", shots, result.data)

axes = plt.subplots(1, 4, figsize=(11, 4.4), sharey=True, layout="constrained")[1]
dbo.plotting.gathers({"Truth, no gain": shots}, dt=plan.dt, axes=axes[0])
panels = {"Truth": shots, "Error, as for tidy data": shots - without}
dbo.plotting.gathers(
    {**panels, "Error, default": shots - result.data}, dt=plan.dt, gain=True, axes=axes[1:]
)
axes[1].set_ylabel("")

# %%
# The amplitude field
# -------------------
# The gain is learnt from the blended records alone. Crosstalk is loud on one shot at a time, while
# signal is loud on its neighbours too, and that tells them apart. `AmplitudeField` is an operator,
# so it fits into a chain of your own.

field = dbo.AmplitudeField(blended, plan)
balanced = solvers.fista(
    dbo.Blending(plan, dtype="float32") @ field,
    blended,
    weights=field.weights,
    step=1.0,
    transform=dbo.WindowedFourier(shots.shape, window=(32, 64), dtype="float32"),
    threshold="firm",
    momentum=0.5,
    schedule=solvers.Exponential(0.3, 1e-4),
).x
by_hand = judge("A chain built by hand", shots, field @ balanced)

ax = plt.subplots(figsize=(5, 4.4), layout="constrained")[1]
level = 10 * np.log10(field.gain.T) / field.power
image = ax.imshow(level, aspect="auto", extent=(0, plan.nshots, plan.nt * plan.dt, 0))
ax.set(xlabel="Trace", ylabel="Time (s)", title="The learnt variance")
plt.colorbar(image, label="dB")

# %%
# What else the field adds
# ------------------------
# A real record has spikes, swell and an offset, and its signal does not stop where we choose to end
# the traces. Here we ask for only 3.2 of the 5 seconds. Each fault is found, and reported.
# Swell may hide signal, so it stays in the result unless ``noise`` asks for its removal.

rng, length = np.random.default_rng(0), blended.shape[1]
frequencies = np.fft.rfftfreq(length, plan.dt)
swell = np.fft.irfft(np.fft.rfft(rng.standard_normal(length)) * (frequencies < 2), length)
record = (blended + 0.02 * swell + 0.003).astype(np.float32)
record[0, rng.choice(length, 8)] = 30

short = dbo.Acquisition(plan.times, plan.dt, 800)
off = dict.fromkeys(("despike", "deswell", "demean"), False)
ignored = dbo.deblend(record, short, tail=0, **off)
mended = dbo.deblend(record, short, noise="auto")
untreated = judge("Faults ignored", shots[:, :800], ignored.data)
damaged, found = judge("Faults found", shots[:, :800], mended.data), mended.found
print(found)

panels = {"Truth": shots[:, :800], "Faults ignored": ignored.data, "Faults found": mended.data}
dbo.plotting.gathers(panels, dt=plan.dt, gain=True)
plt.show()

# %%
# Exercise
# --------
# Clip the record at a third of its peak with ``np.clip``, and deblend it with and without
# ``declip``. Which of the two scores notices the clipping, and why?

# %%
# Answer
# ------
# The overall score falls by tens of decibels and the local one hardly, since only the loudest
# samples are clipped.

limit = np.abs(blended).max() / 3
for declip in (False, True):
    judge(
        f"declip={declip}",
        shots,
        dbo.deblend(blended.clip(-limit, limit), plan, declip=declip).data,
    )
