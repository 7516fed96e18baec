"""Keep noise out of the model: by a floor under the threshold, and by lower weights."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._order import median
from .._cells import cell_means
from .._tuning import TUNING
from ._problem import Problem
from ._weights import reciprocal


def noise_gains(problem: Problem) -> np.ndarray:
    """By sample: the least threshold that keeps out white noise of unit RMS."""
    probe = np.random.default_rng(0).standard_normal(problem.data.shape, problem.data.dtype)
    passed = np.mean(problem.update(probe)[problem.records.setup.model.rows] ** 2)
    fold = reciprocal(problem.parts.weights.diagonal)
    mean_weight = np.sum(problem.samples.mean(axis=1, keepdims=True) * fold) / fold.sum()
    factor = TUNING.noise_factor * problem.step * problem.parts.coefficient_gain
    return factor * np.sqrt(passed / (mean_weight or 1) * problem.samples)


def noise_floor(problem: Problem, gains: np.ndarray) -> float:
    """The threshold that the noise sets where the shots are loudest."""
    floors = []
    for i, noise in enumerate(problem.hypothesis.noise):
        if noise is not None:
            loudness = cell_means(reciprocal(gains[:, i] ** 2), noise.frames.size)
            floors.append(noise.level / (np.sqrt(loudness.max()) or np.inf))
    return median(np.array(floors))


def noise_weighted(problem: Problem, gains: np.ndarray, threshold: float) -> Problem:
    """With less weight at the times and frequencies where noise would pass this threshold."""
    if problem.records.setup.chain is not None or not threshold:
        return problem
    samples, weights = problem.samples.copy(), problem.parts.weights
    frequencies = np.ones((samples.shape[1], weights.nfft // 2 + 1))
    for i, noise in enumerate(problem.hypothesis.noise):
        if noise is not None and noise.level and gains[:, i].any():
            allowed = max(noise.level, threshold / gains[:, i].max())
            spectrum = np.sqrt(weights.resampled(noise.spectrum[None])[0])
            frequencies[i] = allowed / np.maximum(spectrum, allowed)
            samples[:, i] *= threshold / np.maximum(noise.level * gains[:, i], threshold)
    return replace(problem, samples=samples, frequencies=frequencies)
