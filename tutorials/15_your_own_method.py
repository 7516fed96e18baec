r"""
15. A method of your own
========================

You will learn to give `deblend` your own idea of what shots look like, which is called a *prior*.
You will also build its inversion from the public operators, and compare both with known methods.
This lesson follows the fourth.

Deblending alternates a step that fits the records with one that applies the prior. The second can
be any denoiser :math:`D` with a noise level :math:`\tau`, which is called *plug and play*. With the
weights :math:`W`, which are one over the blending fold,

.. math:: x \leftarrow D\left(x + B^\dagger W (d - B x),\ \tau\right).
"""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pylops
from scipy import fft, ndimage

import deblendops as dbo
import solvers

# %%
# A new prior
# -----------
# Our denoiser keeps the large cosine coefficients of blocks of 16 by 32 samples, and averages over
# four shifted grids of blocks. It is given a gather whose loud and quiet times have been evened
# out, and a level that falls with the iterations. That is the whole method.


def cosine_blocks(gather, level):
    count, nt = gather.shape
    total = np.zeros_like(gather)
    for i, j in ((0, 0), (4, 16), (8, 8), (12, 24)):
        padded = np.pad(gather, ((i, -(count + i) % 16), (j, -(nt + j) % 32)), "symmetric")
        blocks = fft.dctn(padded.reshape(len(padded) // 16, 16, -1, 32), axes=(1, 3), norm="ortho")
        blocks = fft.idctn(blocks * (np.abs(blocks) > 2 * level), axes=(1, 3), norm="ortho")
        total += blocks.reshape(padded.shape)[i : i + count, j : j + nt] / 4
    return total


mine = partial(dbo.deblend, denoiser=cosine_blocks)

# %%
# A chain by hand
# ---------------
# To change the solver itself, build the chain of operators that `deblend` builds. The model is four
# traces longer than the line at either end, so that events need not stop at the last shot. The
# amplitude field of the twelfth lesson gives the model its true amplitudes. Each sample of the
# record is weighted by one over the energy of its row in the chain. A step of 1 then fits the
# records exactly, and one last such step shares the residual among the shots.


def solve(blended, plan, strengths):
    size, dtype = (plan.nshots + 8, plan.nt), blended.dtype
    gain = dbo.AmplitudeField(blended, plan).gain * strengths[:, None].astype(dtype)
    field = pylops.Diagonal(gain, dtype=dtype)
    inner = pylops.Restriction(size, 4 + np.arange(plan.nshots), axis=0, dtype=dtype)
    chain = dbo.Blending(plan, dtype=dtype) @ field @ inner
    energy = chain.row_energy()
    weights = 1 / np.where(energy > 0, energy, np.inf)
    model = solvers.fista(
        chain,
        blended,
        weights=weights,
        transform=dbo.alternating_frames(size, overhang=False, dtype=dtype),
        threshold="firm",
        schedule=solvers.Exponential(0.15, 1e-4),
        momentum=0.5,
        step=1.3,
    ).x
    model = model + chain.H @ (weights * (blended - chain @ model))
    return field @ (inner @ model)


# %%
# `deblend` then checks its own assumptions. The check that matters on these surveys compares the
# strength of each shot with that of its neighbours, and solves again if the shots are uneven.


def by_hand(blended, plan):
    shots = solve(blended, plan, np.ones(plan.nshots))
    logs = np.log(np.linalg.norm(shots, axis=1))
    logs -= ndimage.gaussian_filter1d(logs, 2.3, mode="nearest")
    uneven = np.median(np.abs(logs)) > 0.017
    return solve(blended, plan, np.exp(logs)) if uneven else shots


# %%
# The table
# ---------
# `compare` prints the SNR, the local SNR and the time of each method. We add two known denoisers: a
# median filter, and rank reduction (MSSA). To save time we use two of the six standard surveys, and
# one run of each. The chain built by hand comes within a decibel of `deblend`, or beats it.

surveys = {name: dbo.synthetic.standard_surveys()[name] for name in ("tidy", "rough")}
methods = {"cosines": mine, "by hand": by_hand}
methods["median"] = partial(dbo.deblend, denoiser=dbo.denoisers.median)
methods["MSSA"] = partial(dbo.deblend, denoiser=dbo.denoisers.rank_reduction, niter=20)
table = dbo.compare(methods, surveys=surveys, repeats=1)
print(table)
rough = dict(zip(table.methods, table.snr[1], strict=True))
assert rough["deblend"] > rough["cosines"] > rough["median"] > 20 and rough["MSSA"] > 17
ours, built = (table.methods.index(name) for name in ("deblend", "by hand"))
assert all(np.all(x[:, built] > x[:, ours] - 1) for x in (table.snr, table.local_snr))

shots, blended, plan = surveys["rough"]
errors = {name: shots - methods[name](blended, plan).data for name in ("cosines", "median")}
panels = {"Truth": shots} | {f"Error, {name}": error for name, error in errors.items()}
dbo.plotting.gathers(panels, dt=plan.dt, gain=True)
plt.show()

# %%
# A trained network plugs in the same way, whatever its framework. With PyTorch, for one that takes
# a gather of unit peak and the noise's level:
#
# .. code-block:: python
#
#    def network(gather, level):
#        peak = np.abs(gather).max()
#        with torch.no_grad():
#            cleaned = model(torch.from_numpy(gather / peak)[None, None], level / peak)
#        return peak * cleaned[0, 0].numpy()
#
# Exercise
# --------
# Does the new prior gain from running on a gather that the median filter has seen first?

# %%
# Answer
# ------
# No. The median filter harms the dipping events, so the result is worse on both surveys.


def both(gather, level):
    return cosine_blocks(dbo.denoisers.median(gather, traces=3), level)


second = dbo.compare({"both": partial(dbo.deblend, denoiser=both)}, surveys=surveys, repeats=1)
print(second)
assert np.all(second.snr[:, -1] < table.snr[:, table.methods.index("cosines")])
