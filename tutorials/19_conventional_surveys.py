"""
19. Two jobs on a conventional survey
=====================================

You will learn how to remove the shots of another crew, whose firing times nobody logged, and how to
remove the energy of earlier shots and so lengthen the records. This lesson follows the first.

Nobody planned to blend this survey. A vessel fires every 6 seconds, and the only irregularity is
the natural jitter of a tenth of a second that comes of firing by position.
"""

import matplotlib.pyplot as plt
import numpy as np

import deblendops as dbo

shots, plan = dbo.synthetic.streamer_survey(shots=160, nt=1400, interval=6.0, dither=0.1)
record = dbo.blend(shots, plan)

# %%
# Another crew
# ------------
# A second vessel passes 3 km away. Its shots are ten times weaker than our first arrival, but far
# louder than our deep reflections. `deblend` hears a rhythm that is not ours, follows that vessel
# from shot to shot, and solves for its shots together with our own.

theirs, their_times = dbo.synthetic.other_crew(record, interval=7.3, level=-20)
before = dbo.pseudo_deblend(record + theirs, plan)
result = dbo.deblend(record + theirs, plan)
(crew,) = result.found.crews
print(crew)
old, new = (dbo.local_snr(shots, x) for x in (before, result.data))
print(f"Local SNR: {old:.0f} dB, then {new:.0f} dB")
assert abs(crew.period - 7.3) < 0.02 and new > 30

panels = {"Recorded": before, "Cleaned": result.data, "Removed": before - result.data}
dbo.plotting.gathers(panels, dt=plan.dt, xlabel="Shot", gain=shots)
plt.show()

# %%
# The energy of earlier shots
# ---------------------------
# The earth does not fall silent after 6 seconds. Its later reflections lie under the next shot,
# where the jitter makes them incoherent. Ask for traces of 9 seconds: the first 6 are then free of
# the shot before, and the last 3 are reflections that a conventional record would not hold.

long, plan = dbo.synthetic.streamer_survey(shots=160, nt=2250, interval=6.0, dither=0.1)
record = dbo.blend(long, plan)
before, found = dbo.pseudo_deblend(record, plan), dbo.deblend(record, plan).data
gains = []
for name, part in {"First 5.8 s": np.s_[:, :1450], "Last 1.5 s": np.s_[:, 1875:]}.items():
    old, new = (dbo.snr(long[part], x[part]) for x in (before, found))
    print(f"{name}: {old:.0f} dB, then {new:.0f} dB")
    gains.append(new - old)
assert min(gains) > 5

dbo.plotting.gathers(
    {"Recorded": before, "Lengthened": found}, dt=plan.dt, xlabel="Shot", gain=long
)
plt.show()

# %%
# Exercise
# --------
# The found times are not the other vessel's firing times. Why not, and what do the two have in
# common?

# %%
# Answer
# ------
# The records show only when each shot arrives, and nothing of how long it has travelled. So the
# found times differ from the true ones by an amount that changes slowly as the vessel passes. Their
# jitter is the same, to a fraction of a sample, and that is all that the separation needs.

nearest = np.abs(crew.times[:, None] - their_times - 2).argmin(axis=1)
jumps = np.abs(np.diff(crew.times - their_times[nearest], 2))
print(f"From shot to shot the difference jumps by {1e3 * np.median(jumps):.2f} ms")
assert np.median(jumps) < plan.dt / 4
