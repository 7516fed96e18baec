r"""
14. From blended sea-bed records to a response without surface multiples
========================================================================

You will learn to take hydrophone and geophone records through deblending, calibration, separation
and MDD. You will then try shallow water, and a node that has no neighbours. This lesson follows the
seventh.

A hydrophone records the sum of the waves that go down and up, and a geophone their difference:

.. math:: P^\pm = \tfrac12 \left(P \pm \frac{\rho c}{\cos\theta} V\right).

Here :math:`P` is the pressure, :math:`V` the downward particle velocity, :math:`\rho c` the
impedance of the water, and :math:`\theta` a plane wave's angle from the vertical. All that the sea
surface adds is in the downgoing pressure :math:`P^+`. The upgoing pressure is :math:`P^- = P^+ R`,
where :math:`R` is the response of the earth below. Solving for :math:`R` therefore gives the
records that we would get with a source at each receiver, and with no sea surface.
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
# There are 96 nodes, 15 m apart and 220 m deep. Each has a continuous record from either sensor, in
# which two shots overlap at any time. The geophones are badly coupled to the sea bed, each has a
# gain of its own, and three nodes are dead.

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
# Each sensor is deblended by itself. `decompose` then interpolates the dead nodes, and calibrates
# the geophones against the hydrophones. For that it uses the time between the direct wave and its
# first multiple, when nothing should be travelling down. It would do so unasked, with a warning.

p, v = (dbo.deblend(record, plan, receiver_window=1).data for record in records)
fields = dbo.decompose(p, v, dt=dt, dx=dx, calibrate=True)
print("Calibrated from {:.2f} to {:.2f} s after the direct wave".format(*fields.window))

panels = {"Blended": dbo.pseudo_deblend(records[0], plan)[48], "Deblended": p[48]}
panels |= {"Down": fields.down[48], "Up": fields.up[48]}
dbo.plotting.gathers(panels, dt=dt, x=dx * np.arange(96), clip=97)

# %%
# Deconvolve
# ----------
# Sources and receivers can change places, which is called reciprocity. Imposing it doubles the
# number of equations.

result = dbo.mdd(fields.down, fields.up, dt=dt, dx=dx, reciprocity=True, speed=1500)
print(f"MDD explains {1 - result.misfit[-1] ** 2:.0%} of the upgoing energy")

# %%
# Only now do we look at the truth. We score the reflections from under the sea bed, on the middle
# third of the line. The upgoing field above has strong multiples after 0.8 s, and they are gone.

wavelet = synthetic.ricker(18, dt=dt)


def judge(name, truth, green):
    """Give one virtual shot the wavelet, and print its SNR."""
    shot = synthetic.convolve(green, wavelet, dt=dt)
    score = dbo.snr(truth[32:64, 70:], shot[32:64, 70:])
    print(f"{name}: {score:.1f} dB")
    return shot, score


deep_water, score = judge("MDD", truth[48], result.data[48])
assert score > 20
dbo.plotting.gathers({"Truth": truth[48], "MDD": deep_water}, dt=dt, x=dx * np.arange(96), clip=97)

# %%
# Shallow water
# -------------
# At a depth of 50 m the multiples follow each other so closely that they cover every reflection,
# and many waves travel almost horizontally. For those the factor :math:`1 / \cos\theta` is very
# large. `decompose` applies it exactly. To see why that matters, we also separate the fields with a
# factor that stops growing at 72 degrees. These records are unblended, and their geophones are
# true.

shallow_p, shallow_v, shallow_truth = synthetic.seabed_survey(depth=50)
shallow = dbo.decompose(shallow_p, shallow_v, dt=dt, dx=dx)
capped = dbo.Decomposition(shallow_p.shape, dt=dt, dx=dx, max_angle=72, dtype="float32")
pairs = {"exact": (shallow.down, shallow.up), "capped": capped @ np.array([shallow_p, shallow_v])}
(exact, high), (_, low) = (
    judge(f"Shallow water, {name} factor", shallow_truth[48], dbo.mdd(*pair, dt=dt, dx=dx).data[48])
    for name, pair in pairs.items()
)
assert high > max(30, low + 10)

# %%
# One node by itself
# ------------------
# Real nodes are often too far apart for MDD. If the layers are flat, the waves depend only on the
# offset, so the shots of one node can take the place of the array of receivers. We use nothing but
# the two gathers of node 48: we separate them along the shots, and then divide one by the other.
# Near the node the result is about as good as that of MDD, but it fades at the far offsets. Where
# the layers are not flat it is wrong, and the twentieth lesson shows what to do then.

node = dbo.decompose(shallow_p[:, 48], shallow_v[:, 48], dt=dt, dx=dx)
response = dbo.up_down_deconvolve(node.down, node.up, dt=dt, dx=dx)
one_node, alone = judge("Shallow water, one node", shallow_truth[48], response.data)
assert alone > 30

panels = {"Upgoing": shallow.up[48], "Truth": shallow_truth[48], "MDD": exact, "One node": one_node}
dbo.plotting.gathers(panels, dt=dt, x=dx * np.arange(96), clip=92, same_scale=False)
plt.show()

# %%
# Exercise
# --------
# Go back to the deep-water records. Turn the calibration off, and read the warning. How much is
# lost? Then swap the two fields that you give to `mdd`, and see what it says.

# %%
# Answer
# ------
# Without calibration some of the downgoing field stays in the upgoing one, and over 10 dB are lost.
# With the fields swapped, the answer lies before time zero and explains nothing.

with warnings.catch_warnings(record=True, action="always") as caught:
    raw = dbo.decompose(p, v, dt=dt, dx=dx, calibrate=False)
    green = dbo.mdd(raw.down, raw.up, dt=dt, dx=dx, reciprocity=True, speed=1500).data[48]
    dbo.mdd(fields.up, fields.down, dt=dt, dx=dx)
assert judge("Without calibration", truth[48], green)[1] < score - 10
print(*(warning.message for warning in caught), sep="\n")
