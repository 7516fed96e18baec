"""Matrix-free PyLops operators with exact adjoints. Each is also an attribute of `deblendops`."""

from ._augmented_blending import AugmentedBlending
from ._band_limit import BandLimit
from ._blending import Blending
from ._curvelet import Curvelet
from ._phase_shift import PhaseShift
from ._windowed_fourier import WindowedFourier

__all__ = [
    "AugmentedBlending",
    "BandLimit",
    "Blending",
    "Curvelet",
    "PhaseShift",
    "WindowedFourier",
]
