import numpy as np
import pytest
from scipy import fft, special
from support import DT, assert_close

from deblendops.synthetic import Layers, ricker

WAVELET = ricker(20, dt=DT)
OMEGA = 2 * np.pi * fft.rfftfreq(8192, DT)[1:]


def trace(spectrum, nt):
    return fft.irfft(np.r_[0, spectrum] * fft.rfft(WAVELET, 8192))[:nt]


def line_source(distance, speed=2000):
    return -0.25j * special.hankel2(0, OMEGA / speed * distance)


@pytest.mark.parametrize("receiver", [(300, 400), (200, 100), (50, 10)])
@pytest.mark.parametrize("free_surface", [False, True])
def test_a_half_space_is_a_source_and_its_image(receiver, free_surface):
    earth = Layers([150], velocities=2000, free_surface=free_surface)
    found = earth.record([(0, 100)], [receiver], WAVELET, dt=DT, nt=200)[0, 0]
    direct, image = (line_source(np.hypot(receiver[0], receiver[1] - z)) for z in (100, -100))
    assert_close(found, trace(direct - free_surface * image, 200), 1e-3)


def test_a_density_contrast_is_a_mirror():
    earth = Layers([300], velocities=2000, densities=[1000, 3000])
    up, through = (
        earth.record([(0, 50)], [(200, z)], WAVELET, dt=DT, nt=200, part=part)[0, 0]
        for z, part in ((100, "up"), (400, "total"))
    )
    assert_close(up, trace(0.5 * line_source(np.hypot(200, 450)), 200), 1e-3)
    assert_close(through, trace(1.5 * line_source(np.hypot(200, 350)), 200), 1e-3)


def test_plane_waves_reverberate_and_attenuate_as_in_theory():
    earth = Layers([200], velocities=[2000, 3000], quality=[30, np.inf], free_surface=True)
    speed = 2000 * (1j * OMEGA / (2 * np.pi * 25)) ** (np.arctan(1 / 30) / np.pi)
    echo = (3000 - speed) / (3000 + speed) * np.exp(-400j * OMEGA / speed)
    options = {"dt": DT, "nt": 300, "source": "down", "part": "up", "plane_wave": True}
    found = earth.record([(0, 0)], [(0, 0)], WAVELET, **options)[0, 0]
    assert_close(found, trace(echo / (1 + echo), 300), 1e-3)


def test_reciprocity_between_layers():
    earth = Layers(
        [80, 200, 260], velocities=[1500, 2500, 1900, 3000], densities=[1000, 2000, 1600, 2400],
        quality=50, free_surface=True,
    )  # fmt: skip
    a, b = [(0, 30), (40, 230)], [(150, 120), (90, 300)]
    there, back = (earth.record(s, r, WAVELET, dt=DT, nt=150) for s, r in ((a, b), (b, a)))
    assert_close(there, back.swapaxes(0, 1), 1e-5)


def test_bad_media_are_refused():
    with pytest.raises(ValueError, match="increasing"):
        Layers([200, 100], velocities=2000)
    with pytest.raises(ValueError, match="one per layer"):
        Layers([100], velocities=[1, 2, 3])
