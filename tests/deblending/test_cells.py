"""Statistics over cells, against a loop over them."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from deblendops.deblending._cells import cell_peaks, cell_powers, cell_products


@given(nt=st.integers(1, 1200), cell=st.sampled_from([4, 6, 16, 32]), step=st.integers(1, 2))
def test_each_cell_has_its_own_mean_and_peak(nt, cell, step, dtype):
    a, b = np.random.default_rng(nt).standard_normal((2, 3, 2, nt * step), dtype)[..., ::step]

    def by_cell(statistic, traces):
        return np.stack([statistic(traces[..., t : t + cell], -1) for t in range(0, nt, cell)], -1)

    np.testing.assert_allclose(cell_products(a, b, cell), by_cell(np.mean, a * b), atol=1e-5)
    np.testing.assert_allclose(cell_powers(a, cell), by_cell(np.mean, a * a), rtol=1e-5)
    np.testing.assert_array_equal(cell_peaks(np.abs(a), cell), by_cell(np.max, np.abs(a)))
