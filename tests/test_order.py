import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from deblendops import _order


@given(st.integers(1, 4), st.integers(1, 9), st.floats(0, 1))
def test_quantiles_are_those_of_numpy(rows, columns, share):
    values = np.random.default_rng(columns).standard_normal((rows, columns))
    assert _order.quantile(values, share) == pytest.approx(np.quantile(values, share))
    assert _order.median(values) == pytest.approx(np.median(values))
    assert _order.medians(values) == pytest.approx(np.median(values, axis=1))
