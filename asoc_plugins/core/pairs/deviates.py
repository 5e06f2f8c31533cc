"""Random numbers for each evaluation that depend on its number alone, made in blocks."""

import numpy as np

from asoc_plugins.core.support import Floats

BLOCK = 2**15  # About this many random numbers share a generator, which is slow to set up.
MAX_ORTHOGONAL = 32  # In more dimensions, random directions are nearly orthogonal as they are.


class Deviates:
    """Rows of standard normal numbers, and rows of uniform ones.

    If `mirrored`, the normal rows come in opposite pairs, and neighbouring pairs are orthogonal.
    That covers the directions more evenly than chance, so that a small generation says more.
    """

    def __init__(self, seed: int, normals: int, uniforms: int, *, mirrored: bool) -> None:
        self._is_mirrored = mirrored
        self._seed, self._normals, self._uniforms = seed, normals, uniforms
        self._rows = 2 * max(BLOCK // (2 * (normals + uniforms + 1)), 32)
        self._latest: tuple[int, Floats] = -1, np.empty(0)

    def take(self, first: int, count: int) -> tuple[Floats, Floats]:
        size = self._rows
        parts = [
            self._block(index)[max(first - index * size, 0) : first + count - index * size]
            for index in range(first // size, (first + count - 1) // size + 1)
        ]
        rows = np.concatenate(parts)
        return rows[:, : self._normals], rows[:, self._normals :]

    def _block(self, index: int) -> Floats:
        if self._latest[0] != index:
            rng = np.random.default_rng([self._seed, index, 2])
            if self._is_mirrored:
                half = self._directions(rng, self._rows // 2)
                normal = np.stack([half, -half], axis=1).reshape(self._rows, self._normals)
            else:
                normal = rng.standard_normal((self._rows, self._normals))
            self._latest = index, np.hstack([normal, rng.random((self._rows, self._uniforms))])
        return self._latest[1]

    def _directions(self, rng: np.random.Generator, count: int) -> Floats:
        size = self._normals
        if not 1 < size <= MAX_ORTHOGONAL:
            return rng.standard_normal((count, size))
        bases, _ = np.linalg.qr(rng.standard_normal((-(-count // size), size, size)))
        lengths = np.sqrt(rng.chisquare(size, (count, 1))) * rng.choice([-1, 1], (count, 1))
        return np.asarray(bases.reshape(-1, size)[:count] * lengths)
