import os
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

os.environ["MPLBACKEND"] = "agg"
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the tests run side by side, and BLAS would spin
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each process would compile the package anew
threadpool_limits(1)
matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=[np.float32, np.float64], ids=["single", "double"])
def dtype(request):
    return request.param


@pytest.fixture(scope="session")
def field_data():
    if not os.environ.get("DEBLENDOPS_DATA"):
        pytest.skip("DEBLENDOPS_DATA does not name a folder of field data")
    return Path(os.environ["DEBLENDOPS_DATA"])
