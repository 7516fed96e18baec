"""
17. Vibrators and their harmonics
=================================

You will learn why the harmonics of a vibrator land on other shots in slip-sweep recording, and how
`deblend` learns and removes them when it is given only the pilot sweep. This lesson follows
the fifth.

A vibrator is asked for the *pilot* sweep, but the force on the ground also holds twice and three
times each frequency. In *slip-sweep* recording the next vibrator starts before the last has
finished. Here the sweeps last 8 seconds, and one starts about every 2.5 seconds.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

import deblendops as dbo

shots, plan, true_plan = dbo.synthetic.vibroseis_survey(shots=48, receivers=4)
records = dbo.blend(shots, true_plan)  # the crew has these records, and `plan` with the pilot
pilot = plan.codes.values[0]


def spectrogram(ax, title, trace, start=0.0):
    f, t, power = signal.spectrogram(trace, 1 / plan.dt, "hann", 96, 88, 256)
    extent = (start + t[0], start + t[-1], f[0], f[-1])
    decibels = 10 * np.log10(power / power.max() + 1e-12)
    image = ax.imshow(decibels, origin="lower", aspect="auto", extent=extent, vmin=-70, vmax=0)
    ax.set(title=title, xlabel="Time (s)")
    return image


# %%
# Where the harmonics go
# ----------------------
# Correlation with the pilot moves each frequency back by the time at which the pilot reaches it.
# That compresses the fundamental to a short wavelet at time zero. A harmonic reaches each frequency
# earlier than the pilot does, so it ends up at negative times. This *harmonic ghost* of the loud
# ground roll lies on the weak, late reflections of the shots before.

force = true_plan.codes.values[0]
axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")[1]
spectrogram(axes[0], "One ground force", force)
correlated = signal.correlate(force, pilot)[: len(pilot) + 300]
image = spectrogram(axes[1], "Correlated with the pilot", correlated, -len(pilot) * plan.dt)
axes[0].set_ylabel("Frequency (Hz)")
plt.colorbar(image, label="dB")

# %%
# Removing them
# -------------
# With the pilot alone, the ghosts are much the same from shot to shot, so deblending takes them for
# signal. ``harmonics=1`` asks for that. With ``harmonics=3``, or by default when they are heard,
# each shot's second and third harmonic are fitted to the records of all the receivers. The last
# reflection comes at about 2 s. After that the gain is so high that it shows the remaining error.

alone, learnt = (dbo.deblend(records, plan, harmonics=order) for order in (1, 3))
results, scores = {"Pilot alone": alone.data, "Harmonics removed": learnt.data}, {}
for name, found in results.items():
    scores[name] = dbo.snr(shots, found), dbo.local_snr(shots, found)
    print(f"{name:18} {scores[name][0]:5.1f} dB overall, {scores[name][1]:5.1f} dB local")
assert scores["Harmonics removed"][1] > 30 > 5 > scores["Pilot alone"][1]

panels = {name: cube[:, 2] for name, cube in {"Truth": shots, **results}.items()}
dbo.plotting.gathers(panels, dt=plan.dt, gain=True, xlabel="Shot")

# %%
# In time and frequency, the ghosts are the energy that fills the late part of a trace.

axes = plt.subplots(1, 3, figsize=(10, 3.4), sharey=True, layout="constrained")[1]
for ax, (name, gather) in zip(axes, panels.items(), strict=True):
    image = spectrogram(ax, name, gather[22])
axes[0].set(ylabel="Frequency (Hz)", ylim=(0, 70))
plt.colorbar(image, label="dB")
plt.show()

# %%
# Exercise
# --------
# One vibrator is faulty, and at shot 30 its harmonics are three times as strong as they were. Find
# that shot from the records. ``result.found.harmonics`` has a row for each shot, with the level of
# each harmonic over that of the fundamental.

# %%
# Answer
# ------
# The second harmonic of shot 30 stands far above the others.

forces = np.array(true_plan.codes.values)
forces[30] = pilot + 3 * (forces[30] - pilot)
faulty = dbo.blend(shots, plan.replace(codes=dbo.codes.Signature(forces)))
levels = dbo.deblend(faulty, plan, harmonics=3).found.harmonics[:, 0]
print(f"Shot {levels.argmax()} has {levels.max():.0%}, and a typical one {np.median(levels):.0%}.")
assert levels.argmax() == 30 and levels.max() > 2 * np.median(levels)
