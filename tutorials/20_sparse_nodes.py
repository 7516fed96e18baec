r"""
20. Sparse nodes: from blended records to a response without surface multiples
==============================================================================

You will learn the whole way for a real sea-bed geometry, with close shots and nodes that lie 100 m
apart. You will also learn to judge each step without the truth. This lesson follows the fourteenth.

So few nodes cannot be split into downgoing and upgoing waves. But the water is known, and what goes
down is the direct wave :math:`s\,G` and the upgoing field's own return from the surface. Less its
direct wave, the record :math:`d` of a node is therefore linear in the earth's response :math:`R`:

.. math:: d = (s\,a - d\,Q)\, R\, G.

Here :math:`s` is the wavelet, and :math:`a`, :math:`Q` and :math:`G` describe passages through the
water. Each node gives one row of :math:`R`, and by reciprocity one column. Sparsity fills the rest.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import deblendops as dbo
from deblendops import synthetic

# %%
# What the crew delivers
# ----------------------
# Twelve nodes lie under 96 shots, on a sea bed that dips by 3 degrees over layers with other dips.
# Each node has one continuous record from either sensor, in which the shots overlap. The geophones'
# gains are unknown, and we know the depth of the water only roughly.

dt, dx, rng = 0.004, 12.5, np.random.default_rng(0)
line = synthetic.node_line(slope=3)
shots, nodes, nt = line.pressure.shape
plan = dbo.Acquisition(synthetic.dithered_times(shots, interval=1.0, dither=0.4), dt, nt)
gains = rng.uniform(0.7, 1.3, (nodes, 1)).astype(np.float32)
records = [dbo.blend(field, plan) for field in (line.pressure, gains * line.velocity)]
records = [synthetic.add_noise(record, 0.003, seed=i) for i, record in enumerate(records)]

# %%
# Deblend first
# -------------
# MDD can take blended sources, but that throws away the firing times, which we know. Each node is
# deblended by itself, since its neighbours are too far away to help.

pressure, velocity = (dbo.deblend(x, plan, receiver_window=1).data for x in records)
print(f"Deblended to {dbo.snr(line.pressure, pressure):.0f} dB")

x = dx * np.arange(shots)
panels = {"Blended": dbo.pseudo_deblend(records[0], plan)[:, 6], "Deblended": pressure[:, 6]}
dbo.plotting.gathers(panels, dt=dt, x=x, xlabel="Shot position (m)", clip=96)

# %%
# Deconvolve
# ----------
# An error of 2 m in a depth would ruin the result, so ``node_mdd`` first fits the water and the
# sensors to the direct wave and its first multiple. Look at what it found, and at its grade.

result = dbo.node_mdd(pressure, velocity, dt=dt, dx=dx, positions=line.positions, depth=175)
(found,) = result.calibrations
print(found)
print(f"The grade is {result.grade}, with an expected SNR of {result.expected_snr:.0f} dB")
assert np.median(np.abs(found.depths - line.depths)) < 0.5
assert np.median(np.abs(found.geophones * gains[:, 0] - 1)) < 0.03

# %%
# Compare with one node by itself
# -------------------------------
# Up/down deconvolution assumes flat layers. It tests that, since the response must then be the same
# on either side of the node. Here the test fails.

with warnings.catch_warnings(record=True, action="always") as caught:
    fields = dbo.decompose(pressure[:, 6], velocity[:, 6], dt=dt, dx=dx)
    alone = dbo.up_down_deconvolve(fields.down, fields.up, dt=dt, dx=dx)
print(caught[-1].message)
assert (result.grade, alone.grade) == ("good", "poor")

# %%
# Only now do we look at the truth. We score the reflections from under the sea bed, on the middle
# half of the line. The first gathers are at a node, and the last lies halfway between two nodes,
# where nothing was recorded.

wavelet, at = synthetic.ricker(18, dt=dt), round(line.positions[6] / dx)
dense, one_node = (synthetic.convolve(r.data, wavelet, dt=dt) for r in (result, alone))
pairs = {
    "MDD": (line.response[:, at], dense[:, at]),
    "Up/down": (line.response[:, at], np.roll(one_node, at - shots // 2, axis=0)),
    "MDD between nodes": (line.response[:, at - 4], dense[:, at - 4]),
}
scores = {name: dbo.snr(a[24:72, 90:], b[24:72, 90:]) for name, (a, b) in pairs.items()}
panels = {f"{name}, {scores[name]:.0f} dB": pair[1] for name, pair in pairs.items()}
print(*panels, sep="\n")
assert min(scores["MDD"], scores["MDD between nodes"]) > max(20, scores["Up/down"] + 10)
dbo.plotting.gathers({"Truth": line.response[:, at]} | panels, dt=dt, x=x, clip=97)
plt.show()

# %%
# Exercise
# --------
# Keep only every third node. What does the grade say, and is it right?

# %%
# Answer
# ------
# With 300 m between the nodes, sparsity can no longer tell what lies between them. The expected SNR
# falls with the true one, though the records are fitted as well as before.

with warnings.catch_warnings(action="ignore"):
    few = pressure[:, 1::3], velocity[:, 1::3]
    thin = dbo.node_mdd(*few, dt=dt, dx=dx, positions=line.positions[1::3], depth=175)
shaped = synthetic.convolve(thin.data, wavelet, dt=dt)
true = dbo.snr(line.response[24:72, 24:72, 110:], shaped[24:72, 24:72, 110:])
print(f"Expected {thin.expected_snr:.0f} dB, true {true:.0f} dB, misfit {thin.misfit[-1]:.0%}")
assert thin.grade != "good" and thin.expected_snr < true + 3
