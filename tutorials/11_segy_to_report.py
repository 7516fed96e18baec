r"""
11. From SEG-Y to a QC report
=============================

You will learn to deblend a file, to let the data check the firing times, and to judge a result when
there is no truth to compare it with. This lesson follows the first.

A blended file holds one trace per shot and receiver, cut from the record at the firing time. Two
traces that overlap must hold the same samples:

.. math:: d_i(t + t_j - t_i) = d_j(t).

Here :math:`d_i` is the trace of shot :math:`i`, and :math:`t_i` is its firing time. The overlaps
let us put the record together again, and they expose a wrong time. Each function below has a
command that does the same, which is shown in a comment.
"""

import shutil
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

import deblendops as dbo
from deblendops import survey

# %%
# Make the files
# --------------
# We work in a temporary folder, and write unblended shots and a table of firing times into it.

folder = Path(tempfile.mkdtemp())
clean, blended, deblended = (folder / f"{name}.sgy" for name in ("shots", "blended", "deblended"))
shots, plan = dbo.synthetic.blended_survey(shots=80, receivers=48, nt=400)
survey.write(clean, shots, dt=plan.dt, shots=range(1001, 1081), shot_positions=plan.positions)


def write_table(name, times):
    rows = (f"{1001 + i},{time:.6f}\n" for i, time in enumerate(times))
    (folder / name).write_text("shot,time\n" + "".join(rows))
    return folder / name


table = write_table("times.csv", plan.times)

# deblendops blend shots.sgy blended.sgy --times times.csv
survey.blend_file(clean, blended, times=table)

# deblendops info blended.sgy
facts = survey.info(blended)
print(f"{facts.format}: {facts.shots} shots, {facts.receivers} receivers, dt = {facts.dt} s")

# %%
# A wrong time is caught
# ----------------------
# Suppose that one time was logged 24 ms late. The run stops before it writes anything.

mistaken = plan.times.copy()
mistaken[30] += 0.024
try:
    survey.deblend_file(blended, deblended, times=write_table("mistaken.csv", mistaken))
except ValueError as error:
    complaint = str(error)
print(complaint)
assert "1031 (24 ms too late)" in complaint

# %%
# Deblend, with a report
# ----------------------

# deblendops deblend blended.sgy deblended.sgy --times times.csv --report report.html
summary = survey.deblend_file(blended, deblended, times=table, report=folder / "report.html")
before, after = survey.read(blended).data, survey.read(deblended).data
snr_after = dbo.snr(shots, after)
print(f"{dbo.snr(shots, before):.1f} dB before and {snr_after:.1f} dB after")
assert snr_after > 40

# %%
# Judge it without the truth
# --------------------------
# The report holds these views and more. Look at the difference in a *receiver* gather: it should
# be scattered, with no trace of a continuous event. In a *shot* gather the crosstalk is coherent,
# since it is other shots, so there you cannot tell it from lost signal.

views = {"Receiver gather": ("Shot", (slice(None), 24)), "Shot gather": ("Receiver", 40)}
for title, (label, view) in views.items():
    panels = {"Before": before[view], "After": after[view], "Difference": (before - after)[view]}
    dbo.plotting.gathers(panels, dt=plan.dt, xlabel=label)[0].figure.suptitle(title)
dbo.plotting.convergence({"All receivers": summary.misfit})
plt.show()

# %%
# The report is ``report.html`` in the temporary folder. To open it in a browser, print ``folder``
# and stop the script here, before the folder is removed.

shutil.rmtree(folder)

# %%
# Exercise
# --------
# Deblend with the mistaken table and ``check_times=False``. Find the wrong shot in the summary's
# expected SNR. Then write the table in milliseconds under the heading ``time``, read the error,
# and correct it by changing only the heading.

# %%
# Answer
# ------
# The expected SNR names shot 1031, and the heading ``time_ms`` corrects the table.

folder.mkdir()
survey.write(blended, before[:, :4], dt=plan.dt, shots=range(1001, 1081))
with warnings.catch_warnings(action="ignore"):
    wrong = write_table("mistaken.csv", mistaken)
    summary = survey.deblend_file(blended, deblended, times=wrong, check_times=False)
print(f"The worst shot is {summary.shots[summary.shot_snr.argmin()]}")
assert summary.shots[summary.shot_snr.argmin()] == 1031
table = write_table("ms.csv", 1000 * plan.times)
try:
    survey.deblend_file(blended, deblended, times=table, overwrite=True)
except ValueError as error:
    print(error)
table.write_text(table.read_text().replace("shot,time", "shot,time_ms"))
print(survey.deblend_file(blended, deblended, times=table, overwrite=True))
shutil.rmtree(folder)
