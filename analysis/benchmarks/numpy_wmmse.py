"""One TP's WMMSE step for `sum-rate`, in batched NumPy: what the compiled one is tested and timed against."""

import numpy as np

from emu.arrays import Complexes


def adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-2, -1)


def own_parts(channel: Complexes, precoders: Complexes) -> Complexes:
    """Return a TP's part of S and N. Both arrays have the axes (subband, ue) first."""
    wanted = channel @ precoders
    signal, sent = wanted @ adjoint(wanted), (precoders @ adjoint(precoders)).sum(axis=1, keepdims=True)
    return np.array([signal, channel @ sent @ adjoint(channel) - signal])


def step(
    channel: Complexes, precoders: Complexes, others: Complexes, updates: int, step_size: float
) -> Complexes:
    """Return the precoders after so many updates, with the other TPs' sums frozen."""
    for _ in range(updates):
        signal, interference = own_parts(channel, precoders) + others
        disturbance, received = np.linalg.inv(
            np.eye(channel.shape[2]) + np.array([interference, signal + interference])
        )
        values, vectors = np.linalg.eigh((adjoint(channel) @ (disturbance - received) @ channel).sum(axis=1))
        target = adjoint(vectors)[:, None] @ (adjoint(channel) @ (disturbance @ (channel @ precoders)))
        energy, mu = (np.abs(target) ** 2).sum(axis=(1, 3)), np.full((len(channel), 1), 1e-6)
        for _ in range(30):  # Newton's method on 1 / sqrt(power), which rises to the answer.
            power, slope = ((energy / (values + mu) ** k).sum(axis=1, keepdims=True) for k in (2, 3))
            if power.max() < 1 + 1e-4:
                break
            mu += np.maximum(np.sqrt(power) - 1, 0) * power / slope
        solved = vectors[:, None] @ (target / (values + mu)[:, None, :, None])
        precoders = precoders + step_size * (solved - precoders)
        power = (np.abs(precoders) ** 2).sum(axis=(1, 2, 3))
        precoders /= np.sqrt(np.where(mu[:, 0] > 1e-6, power, np.maximum(power, 1)))[:, None, None, None]
    return precoders
