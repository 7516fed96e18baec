"""Figures of gathers, spectra, convergence and matrices.

Each function draws on the Matplotlib axes given, or on a new figure, and returns the axes.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from . import _checks

if TYPE_CHECKING:
    from .interferometry import Illumination, MDDResult

__all__ = ["convergence", "fk_spectrum", "gathers", "matrix", "singular_values"]


def _new_axes(count: int, size: tuple[float, float]) -> Any:
    from matplotlib import pyplot

    return pyplot.subplots(1, count, figsize=size, sharey=True, layout="constrained")[1]


def _image(values: ArrayLike, name: str) -> np.ndarray:
    values, masked = _checks.unmasked(values)
    array = _checks.real_array(values, name, finite=False)
    array = array if masked is None else np.where(masked, np.nan, array)
    if array.ndim != 2:
        raise ValueError(f"{name} must have two axes, not shape {array.shape}")
    return array


def _edges(centres: np.ndarray) -> tuple[float, float]:
    half = (centres[-1] - centres[0]) / (2 * len(centres) - 2) if len(centres) > 1 else 0.5
    return centres[0] - half, centres[-1] + half


def _limit(image: np.ndarray, clip: float) -> float:
    sizes = np.abs(image[np.isfinite(image)])
    return float(np.percentile(sizes, clip) or sizes.max()) if sizes.size else 0.0


def _evening(image: np.ndarray) -> np.ndarray:
    """The inverse of a smooth envelope, which raises nothing by more than 100 dB."""
    sizes = np.abs(np.nan_to_num(image, posinf=0, neginf=0), dtype=float)
    envelope = ndimage.gaussian_filter(sizes, (2, max(image.shape[1] / 60, 1)))
    return 1 / np.maximum(envelope, 1e-5 * sizes.max() or 1)


def gathers(
    panels: Mapping[str, ArrayLike],
    *,
    dt: float,
    t0: float = 0.0,
    x: ArrayLike | None = None,
    xlabel: str | None = None,
    clip: float = 99.5,
    same_scale: bool = True,
    gain: ArrayLike | bool = False,
    axes: Sequence[Axes] | np.ndarray | Axes | None = None,
) -> np.ndarray:
    """Draw gathers side by side, on the amplitude scale of the first.

    Parameters
    ----------
    panels
        Titles and their (traces, time) arrays.
    dt, t0
        Sample interval, and the time of the first sample, in seconds.
    x, xlabel
        The traces' evenly spaced positions in metres, or in what the label says.
    clip
        The percentile of the amplitudes at which the grey scale ends.
    same_scale
        False gives each panel its own scale, for quantities in different units.
    gain
        True evens out the first panel's amplitudes, so that weak events show, and gives every panel
        that same gain. A (traces, time) array sets the gain and the scale in that panel's place.
    axes
        One for each panel.

    Examples
    --------
    >>> import deblendops as dbo
    >>> axes = dbo.plotting.gathers({"Truth": dbo.synthetic.gather()}, dt=0.004)
    >>> axes[0].get_ylabel()
    'Time (s)'
    """
    images = {title: _image(values, title) for title, values in panels.items()}
    if not images:
        raise ValueError("panels is empty")
    limit = 0.0
    if gain is not False:
        reference = next(iter(images.values())) if gain is True else _image(gain, "gain")
        if any(image.shape != reference.shape for image in images.values()):
            raise ValueError(f"with a gain, every panel must have the shape {reference.shape}")
        factors = _evening(reference)
        images = {title: image * factors for title, image in images.items()}
        limit = _limit(reference * factors, clip)
    if axes is None:
        axes = _new_axes(len(images), (1 + 2.5 * len(images), 4.2))
    row = np.array(axes, object).reshape(-1)
    if len(row) != len(images):
        raise ValueError(f"there are {len(images)} panels but {len(row)} axes")
    for ax, (title, image) in zip(row, images.items(), strict=True):
        across = np.arange(len(image)) if x is None else np.asarray(x, float)
        if across.shape != (len(image),):
            raise ValueError(f"x has shape {across.shape} but {title!r} has {len(image)} traces")
        if not (same_scale and limit):
            limit = _limit(image, clip)
        top, bottom = _edges(t0 + dt * np.arange(image.shape[1]))
        ax.imshow(
            image.T, cmap="gray", vmin=-(limit or 1), vmax=limit or 1, aspect="auto",
            extent=(*_edges(across), bottom, top), interpolation_stage="data",
        )  # fmt: skip
        ax.set(title=title, xlabel=xlabel or ("Trace" if x is None else "Position (m)"))
    row[0].set_ylabel("Time (s)")
    return row


def fk_spectrum(
    gather: ArrayLike, *, dt: float, dx: float, floor: float = -60.0, ax: Axes | None = None
) -> Axes:
    """Draw the frequency-wavenumber spectrum of a (traces, time) gather, down to `floor` decibels.

    Events that come later at larger positions lie at positive wavenumbers.
    """
    image = _image(gather, "gather")
    tapered = image * np.hanning(len(image) + 2)[1:-1, None]
    size = np.abs(fft.fftshift(fft.ifft(fft.rfft(tapered), axis=0), axes=0))
    decibels = 20 * np.log10(size / (size.max() or 1) + 1e-12)
    wavenumbers = 1e3 * fft.fftshift(fft.fftfreq(len(image), dx))
    extent = (*_edges(wavenumbers), *_edges(fft.rfftfreq(image.shape[1], dt)))
    ax = _new_axes(1, (5, 4)) if ax is None else ax
    drawn = ax.imshow(decibels.T, origin="lower", aspect="auto", vmin=floor, vmax=0, extent=extent)
    ax.set(xlabel="Wavenumber (1/km)", ylabel="Frequency (Hz)")
    ax.figure.colorbar(drawn, ax=ax, label="Amplitude (dB)")
    return ax


def convergence(
    curves: Mapping[str, ArrayLike],
    *,
    ylabel: str = "Relative misfit",
    log: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw named curves against the iteration. For decibels, set `log` to False."""
    ax = _new_axes(1, (6, 4)) if ax is None else ax
    for name, values in curves.items():
        curve = np.asarray(values)
        marker = "o" if len(curve) == 1 else None
        ax.plot(np.arange(1, len(curve) + 1), curve, label=name, marker=marker)
    ax.set(xlabel="Iteration", ylabel=ylabel, yscale="log" if log else "linear")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
    return ax


def matrix(
    values: ArrayLike,
    *,
    title: str = "",
    xlabel: str = "Column",
    ylabel: str = "Row",
    ax: Axes | None = None,
) -> Axes:
    """Draw the magnitudes of a real or complex matrix, such as a point spread or a coherence."""
    image = _image(np.abs(values), "values")
    ax = _new_axes(1, (5, 4)) if ax is None else ax
    drawn = ax.imshow(image, cmap="magma", vmin=0, interpolation_stage="data")
    ax.set(title=title, xlabel=xlabel, ylabel=ylabel)
    ax.figure.colorbar(drawn, ax=ax, label="Magnitude", shrink=0.8)
    return ax


def singular_values(
    result: Illumination | MDDResult, *, floor: float = -60.0, ax: Axes | None = None
) -> Axes:
    """Draw singular values against frequency, down to `floor` decibels, with the rank as a line.

    `result` comes from `illumination`, or from `mdd` with ``method="svd"``.
    """
    if result.singular_values is None or result.rank is None:
        raise ValueError("this result has no singular values: use illumination() or method='svd'")
    count = result.singular_values.shape[1]
    ax = _new_axes(1, (5.5, 4)) if ax is None else ax
    drawn = ax.imshow(
        20 * np.log10(result.singular_values.T + 1e-12), origin="lower", aspect="auto",
        vmin=floor, vmax=0, extent=(*_edges(result.frequencies), 0.5, count + 0.5),
    )  # fmt: skip
    ax.plot(result.frequencies, result.rank + 0.5, color="tab:red", label="Rank")
    ax.set(xlabel="Frequency (Hz)", ylabel="Singular value index")
    ax.legend(loc="upper right")
    ax.figure.colorbar(drawn, ax=ax, label="Relative to the largest (dB)")
    return ax
