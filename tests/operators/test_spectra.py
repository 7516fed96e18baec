import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_close, rounding

from deblendops._toolkit import Lags, _spectra, frame_spectra, to_matrices, to_traces


@pytest.mark.parametrize("block", [1, 2**30], ids=["kernel", "scipy"])
@given(
    rows=st.sampled_from([3, 4, 11, 59]),
    nfft=st.sampled_from([8, 16, 24, 48, 96, 128, 384]),
    seed=st.integers(0, 99),
)
def test_both_paths_match_numpy(block, rows, nfft, seed, dtype, monkeypatch):
    monkeypatch.setattr(_spectra, "_FEWEST", block)
    monkeypatch.setattr(_spectra, "_SHARE", 1)
    rng = np.random.default_rng(seed)
    nt, early = rng.integers(1, nfft + 1), rng.integers(nfft)
    traces, scale = rng.standard_normal((rows, 5, nt)).astype(dtype), 1 + rng.random(rows)
    bins = np.flatnonzero(rng.random(nfft // 2 + 1) < 0.8)
    taper = rng.random(nt, dtype)
    expected = np.fft.rfft(traces * scale[:, None, None] * taper, nfft)
    found = to_matrices(traces, nfft, bins, 2, scale, taper)
    expected = expected[..., bins].transpose(2, 0, 1)
    assert_close(found, expected, rounding(dtype))
    full = np.zeros((rows, 5, nfft // 2 + 1), complex)
    full[..., bins] = (1 + 2j) * found.transpose(1, 2, 0)
    expected = np.roll(np.fft.irfft(full), early, axis=-1)
    back = to_traces((1 + 2j) * found, nfft, bins, Lags(nfft - 3, early), 2, 1 / scale)
    assert_close(back, expected[..., :-3] / scale[:, None, None], rounding(dtype))


@given(st.sampled_from([4, 8, 12, 64]), st.integers(1, 90), st.sampled_from([1, 2**30]))
def test_frames_may_overlap_and_come_in_any_order(dtype, size, count, fewest):
    rng = np.random.default_rng(count)
    samples, taper = rng.standard_normal((2, 150), dtype), rng.random(size, dtype)
    starts = rng.integers(0, 301 - size, (2, count))
    frames = np.lib.stride_tricks.sliding_window_view(samples.ravel(), size)[starts]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_spectra, "_FEWEST", fewest)
        found = frame_spectra(samples, starts, taper)
        back = to_traces(found, size, slice(None), Lags(size), taper=taper)
    assert_close(found, np.moveaxis(np.fft.rfft(frames * taper), -1, 0), rounding(dtype))
    assert_close(back, frames * taper**2, rounding(dtype))
