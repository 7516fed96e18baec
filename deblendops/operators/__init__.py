"""Matrix-free PyLops operators with exact adjoints. Each is also an attribute of `deblendops`."""

from ._augmented_blending import AugmentedBlending
from ._band_limit import BandLimit
from ._blending import Blending
from ._curvelet import Curvelet
from ._decomposition import Decomposition
from ._extrapolation import Extrapolation
from ._moveout import Moveout
from ._multi_convolution import MultiConvolution
from ._phase_shift import PhaseShift
from ._point_spread import PointSpread
from ._sampling import Mixing as _Mixing
from ._sampling import Sampling
from ._sampling import sinc_weights as _sinc_weights
from ._shot_filter import ShotFilter
from ._smooth_gain import SmoothGain
from ._two_sided import TwoSidedConvolution
from ._windowed_fourier import WindowedFourier

__all__ = [
    "AugmentedBlending",
    "BandLimit",
    "Blending",
    "Curvelet",
    "Decomposition",
    "Extrapolation",
    "Moveout",
    "MultiConvolution",
    "PhaseShift",
    "PointSpread",
    "Sampling",
    "ShotFilter",
    "SmoothGain",
    "TwoSidedConvolution",
    "WindowedFourier",
]
