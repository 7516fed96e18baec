import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_close, rounding

from deblendops._toolkit import Lags, _spectra, to_matrices, to_traces


@pytest.mark.parametrize("block", [1, 2**30], ids=["kernel", "scipy"])
@given(rows=st.integers(3, 11), nfft=st.sampled_from([8, 16, 32, 128]), seed=st.integers(0, 99))
def test_both_paths_match_numpy(block, rows, nfft, seed, dtype, monkeypatch):
    monkeypatch.setattr(_spectra, "_BLOCK", block)
    monkeypatch.setattr(_spectra, "_TRACES", 17)
    rng = np.random.default_rng(seed)
    nt, early = rng.integers(1, nfft + 1), rng.integers(nfft)
    traces, scale = rng.standard_normal((rows, 5, nt)).astype(dtype), 1 + rng.random(rows)
    bins = np.flatnonzero(rng.random(nfft // 2 + 1) < 0.8)
    expected = np.fft.rfft(traces * scale[:, None, None], nfft)[..., bins].transpose(2, 0, 1)
    found = to_matrices(traces, nfft, bins, 2, scale)
    assert_close(found, expected, rounding(dtype))
    full = np.zeros((rows, 5, nfft // 2 + 1), complex)
    full[..., bins] = (1 + 2j) * found.transpose(1, 2, 0)
    expected = np.roll(np.fft.irfft(full), early, axis=-1)
    back = to_traces((1 + 2j) * found, nfft, bins, Lags(nfft - 3, early), 2, 1 / scale)
    assert_close(back, expected[..., :-3] / scale[:, None, None], rounding(dtype))
