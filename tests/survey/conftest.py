import pytest
from small_survey import (
    COMBED,
    STARTS,
)
from support import DT, read_segy, write_segy, write_table

from deblendops import survey


@pytest.fixture
def deblended(tmp_path):
    def run(cube=COMBED, times=STARTS * DT, file=None, columns=None, **options):
        source = write_segy(tmp_path / "in.sgy", cube, **(file or {}))
        table = write_table(tmp_path / "t.csv", times, **(columns or {}))
        options = {"assess": "auto" if "report" in options else "none", **options}
        survey.deblend_file(
            source, tmp_path / "out.sgy", times=table, **{"overwrite": True, **options}
        )
        return read_segy(tmp_path / "out.sgy", (file or {}).get("endian", "big"))[0]

    return run
