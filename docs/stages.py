"""Draw the figure of the page "How deblend works": python docs/stages.py"""

from itertools import accumulate
from pathlib import Path

import matplotlib.pyplot as plt

import deblendops as dbo

POINTS = 48
shots, plan = dbo.synthetic.carpet_survey(lines=16, points=POINTS)
blended, line = dbo.blend(shots, plan), slice(8 * POINTS, 9 * POINTS)
seen = []
result = dbo.deblend(blended, plan, callback=lambda estimate: seen.append(estimate[line].copy()))

# A stage that was run again is listed again, so its last end counts.
counts = accumulate(stage.iterations for stage in result.stages)
ends = {stage.name: count for stage, count in zip(result.stages, counts, strict=True)}
estimates = {
    "Blended": dbo.pseudo_deblend(blended, plan)[line],
    "First look": seen[ends["first look"] - 1],
    "Strong events": seen[ends["strong events"] - 1],
    "Weak events under loud ones": result.data[line],
}
errors = {
    f"Error; local SNR {dbo.local_snr(shots[line], x):.0f} dB": shots[line] - x
    for x in estimates.values()
}
figure, rows = plt.subplots(2, 4, figsize=(11, 7), sharex=True, sharey=True, layout="constrained")
for panels, axes in zip((estimates, errors), rows, strict=True):
    dbo.plotting.gathers(panels, dt=plan.dt, gain=shots[line], xlabel="Shot", axes=axes)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=80)
