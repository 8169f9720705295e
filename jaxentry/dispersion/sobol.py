"""SciPy's scrambled Sobol sequence, in a form from which a device can compute any one point."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, UInt32

BITS = 30  # SciPy's default, which gives 2³⁰ points.
MIN_TAIL = 1e-12  # Keeps the noise finite, as the normal quantiles of 0 and 1 are infinite.


class SobolSequence(NamedTuple):
    """Point i is `shift`, XORed with a row of `directions` for each bit of the Gray code of i."""

    shift: UInt32[np.ndarray, " dimensions"]
    directions: UInt32[np.ndarray, "bits dimensions"]

    @staticmethod
    def scrambled(dimensions: int, seed: int, count: int) -> "SobolSequence":
        """The sequence of `scipy.stats.qmc.Sobol`, valid for its first `count` points."""
        from scipy.stats import qmc

        engine = qmc.Sobol(dimensions, bits=BITS, rng=seed)
        directions = np.zeros((BITS, dimensions), np.uint32)

        def point(index: int) -> np.ndarray:
            engine.reset()
            if index:
                engine.fast_forward(index)
            return (engine.random(1)[0] * 2**BITS).astype(np.uint32)

        # The Gray codes of 2ᵇ - 1 and 2ᵇ differ only in bit b.
        for bit in range((count - 1).bit_length()):
            directions[bit] = point(2**bit - 1) ^ point(2**bit)
        shift = point(0)
        return SobolSequence(shift, directions)

    def noise(self, index: UInt32[Array, ""]) -> Float[Array, " dimensions"]:
        """Point number `index`, as standard normal noise."""
        gray_code = index ^ (index >> 1)
        is_set = (gray_code >> jnp.arange(BITS, dtype=jnp.uint32)) & 1
        chosen = is_set[:, None] * self.directions
        point = self.shift ^ jax.lax.reduce_xor(chosen, axes=(0,))
        # Measuring from the nearer of 0 and 1 keeps both tails precise in float32.
        is_upper = point > 2 ** (BITS - 1)
        tail = jnp.where(is_upper, 2**BITS - point, point).astype(float) / 2**BITS
        return jnp.where(is_upper, -1, 1) * ndtri(jnp.maximum(tail, MIN_TAIL))
