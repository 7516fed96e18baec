"""The parts that the operators and the methods are both built from. It is not public."""

from ._base import Operator, fit_window, in_blocks, writable
from ._matrix_filter import MatrixFilter, lag_axis, receiver_weights, wavefield
from ._passband import Passband
from ._plane_waves import PlaneWaves
from ._spectra import Lags, band_bins, fft_length, frame_spectra, to_matrices, to_traces
from ._windows import LineWindows
