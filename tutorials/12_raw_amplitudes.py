r"""
12. Raw amplitudes
==================

You will learn why raw records are harder to deblend than gathers with even amplitudes, how to
measure that, and what `deblend` does about it. This lesson follows the first.

Deblending comes first in a processing flow, because after a gain or a filter the shots no longer
add up to the record. Its input therefore spans 80 dB. We write the shots as a smooth gain :math:`g`
times balanced shots :math:`u`, and look for a :math:`u` whose events line up. With :math:`B` for
blending and :math:`d` for the record, the step that fits the record is then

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
# First we turn the gain off, and stop at a threshold that would suit even amplitudes. The overall
# SNR is excellent, because it is set by the direct wave. The *local SNR* is a mean over small
# patches of the gather, so weak events count as much as loud ones. It shows that the deep
# reflections are damaged. You can see that only in a display with a gain.

no_gain = {"amplitude": 0, "schedule": solvers.Exponential(0.3, 1e-3)}
without = dbo.deblend(blended, plan, **no_gain).data
result = dbo.deblend(blended, plan)
plain, default = judge("Without the gain", shots, without), judge("Default", shots, result.data)
assert plain[0] > 45 and default[0] > plain[0] + 10 and default[1] > plain[1] + 15

axes = plt.subplots(1, 4, figsize=(11, 4.4), sharey=True, layout="constrained")[1]
dbo.plotting.gathers({"Truth, no gain": shots}, dt=plan.dt, axes=axes[0])
panels = {"Truth": shots, "Error, without the gain": shots - without}
dbo.plotting.gathers(
    {**panels, "Error, default": shots - result.data}, dt=plan.dt, gain=True, axes=axes[1:]
)
axes[1].set_ylabel("")

# %%
# The amplitude field
# -------------------
# The gain is called the *amplitude field*, and is learnt from the blended records alone. Crosstalk
# is loud on one shot at a time, while signal is loud on the neighbouring shots too, and that tells
# them apart. `AmplitudeField` is an operator, so it fits into a chain of your own. If you have not
# taken the lessons on operators, skip this code and look at its figure.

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
assert by_hand[1] > plain[1] + 10

ax = plt.subplots(figsize=(5, 4.4), layout="constrained")[1]
level = 10 * np.log10(field.gain.T) / field.power
image = ax.imshow(level, aspect="auto", extent=(0, plan.nshots, plan.nt * plan.dt, 0))
ax.set(xlabel="Trace", ylabel="Time (s)", title="The learnt variance")
plt.colorbar(image, label="dB")

# %%
# Faults of real records
# ----------------------
# A real record has spikes, swell and a DC offset, and its signal does not stop where we choose to
# end the traces. Here we add those faults, and ask for only 3.2 of the 5 seconds. Each fault is
# found and reported. Swell may hide signal, so it stays in the result unless ``noise`` asks for its
# removal. The gain shows a faint rest of it, before the first arrival and at late times.

rng, length = np.random.default_rng(0), blended.shape[1]
frequencies = np.fft.rfftfreq(length, plan.dt)
swell = np.fft.irfft(np.fft.rfft(rng.standard_normal(length)) * (frequencies < 2), length)
record = (blended + 0.02 * swell + 0.003).astype(np.float32)
record[0, rng.choice(length, 8)] = 30

short = dbo.Acquisition(plan.times, plan.dt, 800)
off = dict.fromkeys(("despike", "deswell", "demean"), False)
ignored = dbo.deblend(record, short, tail=0, **off)
treated = dbo.deblend(record, short, noise="auto")
untreated = judge("Faults ignored", shots[:, :800], ignored.data)
damaged, found = judge("Faults found", shots[:, :800], treated.data), treated.found
print(found)
assert damaged[1] > 20 > 0 > untreated[1]
assert found.spikes[0] == 8 and found.tail[0] > 0 and found.swell[0] > 0

panels = {"Truth": shots[:, :800], "Faults ignored": ignored.data, "Faults found": treated.data}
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
# The overall SNR falls by over 50 dB and the local one hardly at all, since only the loudest
# samples are clipped. Reconstructing the peaks wins back only a part of that.

limit = np.abs(blended).max() / 3
clipped = blended.clip(-limit, limit)
left, rebuilt = (
    judge(f"declip={on}", shots, dbo.deblend(clipped, plan, declip=on).data) for on in (False, True)
)
assert left[0] + 5 < rebuilt[0] < default[0] - 50 and rebuilt[1] > default[1] - 2
