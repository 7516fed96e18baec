r"""
14. From blended sea-bed records to a response without surface multiples
========================================================================

You will learn to take hydrophone and geophone records through deblending, calibration, separation
and MDD.

A hydrophone records the sum of the waves that go down and up, and a geophone their difference:

.. math:: P^\pm = \tfrac12 \left(P \pm \frac{\rho c}{\cos\theta} V\right).

All that the sea surface adds is in :math:`P^+`, and :math:`P^- = P^+ R`. So solving for :math:`R`
gives the earth as if the water went up for ever, with a source at each receiver.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

import deblendops as dbo
from deblendops import synthetic

# %%
# What the crew delivers
# ----------------------
# Two continuous records for each of 96 nodes, in which two shots overlap. The geophones are badly
# coupled, each has a gain of its own, and three nodes are dead.

dt, dx, rng = 0.004, 15.0, np.random.default_rng(0)
pressure, velocity, truth = synthetic.seabed_survey()
times = 0.8 * (np.arange(96) + rng.uniform(0, 1, 96))
plan = dbo.Acquisition(times, dt, 400)
coupled = signal.lfilter([0.5], [1, -0.4], velocity) * rng.uniform(0.7, 1.3, (96, 1))
working = ~np.isin(np.arange(96), (20, 47, 71))[:, None]
records = [dbo.blend(field.astype(np.float32), plan) * working for field in (pressure, coupled)]

# %%
# Deblend, then separate
# ----------------------
# Each sensor is deblended by itself. `decompose` fills the dead nodes, and fits the geophones to
# the hydrophones in the time between the direct wave and its multiple, when nothing goes down.

p, v = (dbo.deblend(record, plan, receiver_window=1).data for record in records)
fields = dbo.decompose(p, v, dt=dt, dx=dx, calibrate=True)
print("Calibrated from {:.2f} to {:.2f} s after the direct wave".format(*fields.window))

panels = {"Blended": dbo.pseudo_deblend(records[0], plan)[48], "Deblended": p[48]}
panels |= {"Down": fields.down[48], "Up": fields.up[48]}
dbo.plotting.gathers(panels, dt=dt, x=dx * np.arange(96), clip=97)

# %%
# Deconvolve
# ----------
# Sources and receivers can change places, which doubles the equations. If the nodes were too far
# apart for MDD, one node's gather would do, but only over flat layers.

result = dbo.mdd(fields.down, fields.up, dt=dt, dx=dx, reciprocity=True, speed=1500)
print(f"MDD explains {1 - result.misfit[-1] ** 2:.0%} of the upgoing energy")
one_node = dbo.up_down_deconvolve(fields.down[:, 48], fields.up[:, 48], dt=dt, dx=dx)

# %%
# Only now do we look at the truth, to which we compare the reflections from under the sea bed. The
# upgoing field has multiples below 0.8 s, where the earth has next to nothing.

wavelet, middle = synthetic.ricker(18, dt=dt), slice(32, 64)
found = {"MDD": result.data[48], "One node": one_node.data}
found = {name: synthetic.convolve(green, wavelet, dt=dt) for name, green in found.items()}
scores = {name: dbo.snr(truth[48, middle, 70:], x[middle, 70:]) for name, x in found.items()}
print({name: f"{score:.1f} dB" for name, score in scores.items()})

dbo.plotting.gathers({"Truth": truth[48], **found}, dt=dt, x=dx * np.arange(96), clip=97)
plt.show()

# %%
# Exercise
# --------
# Leave the calibration out, and read the warning. What is left in the result? Then swap the two
# fields that you give to `mdd`, and see what it says.

# %%
# Answer
# ------
# Without calibration some of the downgoing field stays in the upgoing one, and 10 dB are lost. With
# the fields swapped, the answer lies before time zero and explains nothing.

with warnings.catch_warnings(record=True, action="always") as caught:
    raw = dbo.decompose(p, v, dt=dt, dx=dx)
    green = dbo.mdd(raw.down, raw.up, dt=dt, dx=dx, reciprocity=True, speed=1500).data[48]
    dbo.mdd(fields.up, fields.down, dt=dt, dx=dx)
green = synthetic.convolve(green, wavelet, dt=dt)
print(f"Without calibration: {dbo.snr(truth[48, middle, 70:], green[middle, 70:]):.1f} dB")
print(*(warning.message for warning in caught), sep="\n")
