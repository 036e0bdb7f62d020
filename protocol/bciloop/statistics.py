"""Figures of merit for decisions, and measures of how well a feature follows the task."""

import math
from typing import Any

import numpy as np

from bciloop.signals import Array

_Z95 = 1.959964


def r_squared(features: Array, classes: Array) -> Array:
    """The share of each feature's variance over trials (axis 0) that the classes explain."""
    centred = features - features.mean(axis=0)
    between = sum(
        (classes == k).sum() * centred[classes == k].mean(axis=0) ** 2 for k in np.unique(classes)
    )
    total = (centred**2).sum(axis=0)
    return np.asarray(np.divide(between, total, np.zeros_like(total), where=total > 0))


def confusion_matrix(actual: Array, predicted: Array, classes: int) -> Array:
    """A row for each actual class, a column for each predicted one."""
    return np.bincount(actual * classes + predicted, minlength=classes**2).reshape(classes, classes)


def balanced_accuracy(actual: Array, predicted: Array) -> float:
    """The mean hit rate of the classes that occur."""
    return float(np.mean([np.mean(predicted[actual == k] == k) for k in np.unique(actual)]))


def wilson_interval(share: float, count: float) -> list[float]:
    """95 % interval of a proportion."""
    weight = _Z95**2 / count
    half = math.sqrt(weight * share * (1 - share) + weight**2 / 4)
    return [max(0.0, min(1.0, (share + weight / 2 + x) / (1 + weight))) for x in (-half, half)]


def bits_per_trial(accuracy: float, classes: int) -> float:
    """Wolpaw's information transfer rate; 0 at or below chance."""
    if accuracy <= 1 / classes:
        return 0.0
    missed = (1 - accuracy) * math.log2((1 - accuracy) / (classes - 1)) if accuracy < 1 else 0.0
    return math.log2(classes) + accuracy * math.log2(accuracy) + missed


def score(actual: Array, predicted: Array, classes: int, seconds_a_trial: float) -> dict[str, Any]:
    """`chance` is what balanced accuracy has to beat, and `majority` what accuracy has to."""
    counts = np.bincount(actual, minlength=classes)
    counts = counts[counts > 0]
    accuracy, balanced = float(np.mean(actual == predicted)), balanced_accuracy(actual, predicted)
    # Balanced accuracy is as uncertain as a plain proportion of this many trials.
    interval = wilson_interval(balanced, len(counts) ** 2 / float((1 / counts).sum()))
    chance = 1 / len(counts) if len(counts) > 1 else 1 / classes
    above = len(counts) > 1 and interval[0] > chance
    return {
        "trials": len(actual),
        "accuracy": accuracy,
        "balanced_accuracy": balanced,
        "ci95": wilson_interval(accuracy, len(actual)),
        "balanced_ci95": interval,
        "chance": chance,
        "majority": float(counts.max() / counts.sum()),
        "above_chance": above,
        "confusion": confusion_matrix(actual, predicted, classes).tolist(),
        "bits_per_minute": bits_per_trial(balanced, len(counts)) * 60 / seconds_a_trial,
        "seconds_a_trial": seconds_a_trial,
    }
