"""Touch each dependency once through the installed command. It writes in the current folder."""

import subprocess
import sys
import zipfile
from pathlib import Path

import obspy
from distributed import LocalCluster

import deblendops as dbo


def command(line: str, status: int = 0) -> None:
    done = subprocess.run([Path(sys.executable).with_name("deblendops"), *line.split()])
    assert done.returncode == status, line


def workbook(path: str, rows: list) -> None:
    def cell(value: object) -> str:
        kind = "string" if isinstance(value, str) else "float"
        named = "string-value" if kind == "string" else "value"
        return f'<table:table-cell office:value-type="{kind}" office:{named}="{value}"/>'

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr("content.xml", f'<table:table table:name="log">{body}</table:table>')


def main() -> None:
    shots, plan = dbo.synthetic.blended_survey(shots=32, receivers=2, nt=256)
    dbo.survey.write("shots.sgy", shots, dt=plan.dt)
    workbook("times.ods", [("shot", "time"), *enumerate(plan.times.tolist(), 1)])
    command("deblend --help")
    command("deblend", status=2)
    command("blend shots.sgy blended.sgy --times times.ods")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=1, processes=False, **local) as dask:
        more = f"--report report.html --scheduler {dask.scheduler_address}"
        command(f"deblend blended.sgy out.sgy --times times.ods {more}")
    assert dbo.snr(shots, dbo.survey.read("out.sgy").data) > 25
    command("mdd shots.sgy out.sgy virtual.sgy --dx 10")
    record = dbo.blend(shots, plan)[0]
    obspy.Trace(record[0], {"delta": plan.dt}).write("node.mseed")
    command("info node.mseed")
    dbo.deblend(record[:1], plan, transform="curvelet", niter=2)


if __name__ == "__main__":
    main()
