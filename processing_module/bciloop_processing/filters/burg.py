"""Burg's estimate of an autoregressive model, for many channels at once."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from bciloop.signals import Array

Estimator = Callable[[Array, int], tuple[Array, Array]]

_TINY = 2.2e-16
# Below this, loading numba costs more than it will ever save.
_COMPILE_FROM_CHANNELS = 8


def burg(data: Array, order: int) -> tuple[Array, Array]:
    """Coefficients a (channels x order) of x[t] = sum a[k] x[t-1-k], and the error power."""
    forward = backward = data
    coefficients = np.zeros((len(data), order))
    power = np.vecdot(data, data) / data.shape[1]
    for k in range(order):
        forward, backward = forward[:, 1:], backward[:, :-1]
        energy = np.vecdot(forward, forward) + np.vecdot(backward, backward)
        reflection = np.ones(len(data))
        np.divide(2 * np.vecdot(forward, backward), energy, reflection, where=~(energy < _TINY))
        power = power * (1 - reflection * reflection)
        column = reflection[:, None]
        coefficients[:, :k] -= column * coefficients[:, :k][:, ::-1]
        coefficients[:, k] = reflection
        forward, backward = forward - column * backward, backward - column * forward
    return coefficients, power


def _burg_loops(data: Array, order: int) -> tuple[Array, Array]:
    """`burg` for numba. Channels are the inner loop, which vectorizes without reordering sums."""
    channels, length = data.shape
    forward, backward = data.T.copy(), data.T.copy()
    coefficients = np.zeros((order, channels))
    power = (forward * forward).sum(axis=0) / length
    reflection = np.empty(channels)
    for k in range(order):
        product, energy = np.zeros(channels), np.zeros(channels)
        for t in range(length - k - 1):
            for c in range(channels):
                f, b = forward[t + k + 1, c], backward[t, c]
                product[c] += f * b
                energy[c] += f * f + b * b
        for c in range(channels):
            reflection[c] = 1.0 if energy[c] < _TINY else 2 * product[c] / energy[c]
            power[c] *= 1 - reflection[c] * reflection[c]
            coefficients[k, c] = reflection[c]
        earlier = coefficients[:k].copy()
        for i in range(k):
            for c in range(channels):
                coefficients[i, c] -= reflection[c] * earlier[k - 1 - i, c]
        for t in range(length - k - 1):
            for c in range(channels):
                f, b = forward[t + k + 1, c], backward[t, c]
                forward[t + k + 1, c] = f - reflection[c] * b
                backward[t, c] = b - reflection[c] * f
    return coefficients.T.copy(), power


@cache
def compiled_burg() -> Estimator | None:
    """Compiled now, so that no block waits for it; None without numba."""
    try:
        import numba
    except ImportError:
        return None
    signature = "Tuple((f8[:, ::1], f8[::1]))(f8[:, ::1], i8)"
    compile_kernel: Any = numba.njit
    try:
        kernel = compile_kernel(signature, cache=True, error_model="numpy")(_burg_loops)
    except RuntimeError:  # nowhere to write the cache
        kernel = compile_kernel(signature, error_model="numpy")(_burg_loops)
    return lambda data, order: kernel(np.ascontiguousarray(data), order)


def fastest_burg(channels: int) -> Estimator:
    return (compiled_burg() if channels >= _COMPILE_FROM_CHANNELS else None) or burg
