import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import DT

import deblendops as dbo
from deblendops import plotting


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def test_gathers_share_a_scale_and_have_physical_axes(rng):
    gather = rng.standard_normal((5, 100))
    panels, given = {"One": gather, "Ten": 10 * gather}, plt.subplots(1, 2)[1]
    axes = plotting.gathers(panels, dt=DT, t0=1.0, x=10.0 * np.arange(5), clip=100, axes=given)
    assert list(axes) == list(given) and [ax.get_title() for ax in axes] == ["One", "Ten"]
    for ax in axes:
        assert ax.images[0].get_clim() == (-np.abs(gather).max(), np.abs(gather).max())
        assert ax.images[0].get_extent() == pytest.approx([-5, 45, 1.398, 0.998])
    one, ten = plotting.gathers(panels, dt=DT, same_scale=False)
    assert ten.images[0].get_clim()[1] == pytest.approx(10 * one.images[0].get_clim()[1])


def test_an_empty_first_panel_does_not_set_the_scale():
    panels = {"Zeros": np.zeros((1, 4)), "NaN": np.full((1, 4), np.nan), "Twos": np.full((1, 4), 2)}
    assert plotting.gathers(panels, dt=DT)[2].images[0].get_clim() == (-2, 2)


def test_a_plane_wave_peaks_at_its_frequency_and_wavenumber():
    x, t = 10.0 * np.arange(50)[:, None], DT * np.arange(250)
    (image,) = plotting.fk_spectrum(np.cos(2 * np.pi * 20 * (t - x / 2000)), dt=DT, dx=10).images
    values, (left, right, bottom, top) = image.get_array(), image.get_extent()
    row, column = np.unravel_index(values.argmax(), values.shape)
    assert bottom + (row + 0.5) * (top - bottom) / values.shape[0] == pytest.approx(20)
    assert left + (column + 0.5) * (right - left) / values.shape[1] == pytest.approx(10)  # per km


def test_convergence_and_matrix_draw_on_the_axes_given():
    left, right = plt.subplots(1, 2)[1]
    assert plotting.convergence({"A": [1, 0.1]}, ax=left) is left and left.get_yscale() == "log"
    assert left.lines[0].get_xydata().tolist() == [[1, 1], [2, 0.1]]
    assert plotting.matrix([[3 + 4j, -1]], ax=right) is right
    assert right.images[0].get_array().tolist() == [[5, 1]]


@pytest.mark.filterwarnings("ignore:the result is poor")
def test_singular_values_show_the_rank(rng):
    incident = np.tile(rng.standard_normal((2, 4, 32)), (3, 1, 1))  # two distinct sources
    for result in (
        dbo.illumination(incident, dt=DT, cutoff=1e-6),
        dbo.mdd(incident, incident, dt=DT, dx=1, method="svd", cutoff=1e-6, band=(0, 125)),
    ):
        assert set(plotting.singular_values(result).lines[0].get_ydata()) == {2.5}
    with pytest.raises(ValueError, match="no singular values"):
        plotting.singular_values(dbo.mdd(incident, incident, dt=DT, dx=1))


@pytest.mark.parametrize(
    ("panels", "options", "cause"),
    [
        ({}, {}, "panels is empty"),
        ({"Cube": np.ones((2, 2, 2))}, {}, "Cube must have two axes"),
        ({"A": np.ones((2, 2))}, {"x": [1, 2, 3]}, "has 2 traces"),
        ({"A": np.ones((2, 2))}, {"axes": []}, "1 panels but 0 axes"),
    ],
)
def test_bad_gathers_are_refused(panels, options, cause):
    with pytest.raises(ValueError, match=cause):
        plotting.gathers(panels, dt=DT, **options)


def test_a_gain_evens_the_first_panel_out_and_is_shared():
    fading = np.sin(np.arange(600)) * np.geomspace(1, 1e-4, 600) * np.ones((9, 1))
    axes = plotting.gathers({"a": fading, "b": fading / 10}, dt=0.004, gain=True)
    first, second = (np.abs(ax.images[0].get_array()) for ax in axes)
    assert 0.5 < first[-100:].mean() / first[:100].mean() < 2
    assert np.allclose(second, first / 10)
    with pytest.raises(ValueError, match="every panel"):
        plotting.gathers({"a": fading}, dt=0.004, gain=fading.T)
