r"""
13. Finding and correcting wrong firing times
=============================================

You will learn why the misfit cannot tell a good result from a bad one, how to estimate the error
without the truth, and how to correct wrong firing times.

Deblending has more unknowns than data, so it can fit the records even with the wrong times. The
*misfit*, which is the part of the records that is left unexplained, is then small too. But a shot
can be predicted from its neighbours *without its own samples*. If those predictions do not add up
to the records, something is wrong, and the difference shows how large the error is. This lesson
follows the first.
"""

import matplotlib.pyplot as plt
import numpy as np

import deblendops as dbo

# The earth and the crew. The processor gets only `blended` and `logged`.
shots, fired = dbo.synthetic.field_survey()
blended = dbo.blend(shots, fired)
errors = np.zeros(fired.nshots)
errors[[17, 40, 63]] = 0.06, -0.012, 1.0
logged = fired.replace(times=fired.times + errors)

# %%
# A small misfit, and a poor result
# ---------------------------------
# Three of the 80 logged times are wrong. By default `deblend` would correct them, so we turn that
# off to see what they do. The result explains the records to within a per cent all the same.
# `assess` is not misled: it expects a low SNR, and its worst shots are those three. They also spoil
# the shots that overlap them.

first = dbo.deblend(blended, logged, repair_times=False)
before = dbo.assess(blended, logged, first.data)
suspects = np.argsort(before.shot_snr)[:3]
print(f"Misfit {first.misfit[-1]:.3f}; {before}; the worst three are {suspects}")
assert first.misfit[-1] < 0.01 and set(suspects) == {17, 40, 63}

# %%
# The repair
# ----------
# `repair_times` takes each shot that stands out, and slides its prediction along the records. It
# keeps a new time only if the records are then explained better, and leaves all other times exactly
# as they were. In the middle panel, white is a large expected error, and the three bad shots show
# as stripes. The white at the top is the gain, which is very high before the first arrival.

repair = dbo.repair_times(blended, logged)
second = dbo.deblend(blended, repair.acquisition)
after = dbo.assess(blended, repair.acquisition, second.data)
print(repair)
np.testing.assert_allclose(repair.shifts, -errors, atol=1e-9)
print(f"Misfit {second.misfit[-1]:.3f}; {after}")

panels = {"As logged": first.data, "Its expected error": before.error, "Repaired": second.data}
dbo.plotting.gathers(panels, dt=logged.dt, gain=second.data)

# %%
# Was the estimate right?
# -----------------------
# Only now do we look at the truth.

true_before, true_after = (dbo.snr(shots, result.data) for result in (first, second))
print(f"The true SNR is {true_before:.1f} dB as logged, and {true_after:.1f} dB repaired")
assert abs(before.expected_snr - true_before) < 3 > abs(after.expected_snr - true_after)
assert true_after > true_before + 10

ax = plt.subplots(figsize=(8, 3.6), layout="constrained")[1]
for name, result, quality in (("As logged", first, before), ("Repaired", second, after)):
    (line,) = ax.plot(quality.shot_snr, label=f"{name}, expected")
    true = [dbo.snr(truth, found) for truth, found in zip(shots, result.data, strict=True)]
    ax.plot(true, ".", color=line.get_color(), label=f"{name}, true")
ax.set(xlabel="Shot", ylabel="SNR (dB)")
ax.legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1))
plt.show()

# %%
# `deblend` and the command do this repair by themselves, whenever a quick look finds a shot that
# fits another time better. The command also prints the expected SNR.
#
# Exercise
# --------
# Let the log's clock drift instead: add ``0.0005 * np.arange(80)`` to the right times. What do
# `assess` and `repair_times` say, what is the true SNR, and what has happened to the events' dips?

# %%
# Answer
# ------
# Neither sees anything, and the true SNR is below zero. The shots are well separated, but each
# comes out half a millisecond earlier than the last: a drift looks just like dip.

drifting = fired.replace(times=fired.times + 0.0005 * np.arange(80))
tilted = dbo.deblend(blended, drifting).data
print(dbo.assess(blended, drifting, tilted), dbo.repair_times(blended, drifting))
print(f"The true SNR is {dbo.snr(shots, tilted):.1f} dB")
assert dbo.snr(shots, tilted) < 0
