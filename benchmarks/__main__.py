"""python -m benchmarks [SECTION ...] [--figure FILE.png]"""

import argparse
import platform
from functools import partial
from importlib.metadata import version
from pathlib import Path

from . import (
    accuracy,
    calibration,
    deblending,
    devices,
    files,
    inversions,
    operators,
    profile,
    raw,
    rules,
    surveys,
    water,
)


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("sections", nargs="*")
    parser.add_argument(
        "--figure",
        type=Path,
        help="save SNR against time on the Mobil gather, and expected-snr.png beside it",
    )
    asked = parser.parse_args()
    sections = {
        "mobil": partial(deblending.mobil, asked.figure),
        "land": raw.cube,
        "profile": profile.shares,
        "threads": deblending.threads,
        "scaling": deblending.scaling,
        "operators": operators.against_pylops,
        "kernel": operators.kernel,
        "startup": files.startup,
        "direct": inversions.direct,
        "mdd": inversions.mdd,
        "constraints": inversions.constraints,
        "mdd_files": inversions.files,
        "multiples": water.multiples,
        "slopes": water.slopes,
        "long_lines": water.long_lines,
        "options": accuracy.options,
        "windows": accuracy.windows,
        "raw": raw.gathers,
        "hazards": raw.hazards,
        "marine": surveys.marine,
        "carpet_speed": surveys.carpet_speed,
        "own_parts": surveys.own_parts,
        "gpu_carpets": devices.carpets,
        "gpu_mdd": devices.mdd,
        "large_node": surveys.large_node,
        "vibrators": surveys.vibrators,
        "rules": rules.earnings,
        "budget": raw.budget,
        "calibration": partial(calibration.expected, asked.figure),
        "judging": calibration.cost,
        "repairs": calibration.repairs,
        "segy": files.against_arrays,
        "files": files.scaling,
        "folders": files.folders,
    }
    if unknown := set(asked.sections) - set(sections):
        parser.error(f"unknown section(s) {sorted(unknown)}; choose from {', '.join(sections)}")
    libraries = ", ".join(f"{n} {version(n)}" for n in ("numpy", "scipy", "numba", "pylops"))
    print(f"Python {platform.python_version()} on {platform.machine()}, {libraries}")
    for name in asked.sections or sections:
        print(f"\n[{name}]", flush=True)
        for row in sections[name]():
            print(row, flush=True)


if __name__ == "__main__":
    main()
