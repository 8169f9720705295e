"""Linear-quadratic regulator gains."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_ITERATIONS = 14


def regulator_gain(a: Float[Array, "n n"], b: Float[Array, "n m"]) -> Float[Array, "m n"]:
    """The K for which u = -Kx minimises ∫ (x·x + u·u) dt under dx/dt = Ax + Bu.

    Scale x and u by their allowed sizes first. The Riccati equation is solved through the matrix
    sign of its Hamiltonian, which, unlike a Schur form, batches and differentiates on any device.
    """
    n = a.shape[0]
    identity = jnp.eye(n, dtype=a.dtype)

    def newton(z: Array, _: None) -> tuple[Array, None]:
        inverse = jnp.linalg.inv(z)
        balance = jax.lax.stop_gradient(jnp.sqrt(jnp.linalg.norm(inverse) / jnp.linalg.norm(z)))
        return (balance * z + inverse / balance) / 2, None

    hamiltonian = jnp.block([[a, -b @ b.T], [-identity, -a.T]])
    sign, _ = jax.lax.scan(newton, hamiltonian, length=_ITERATIONS)
    # The stable subspace is spanned by [I; P], so (sign + I) @ [I; P] = 0.
    shifted = sign + jnp.eye(2 * n, dtype=a.dtype)
    left, right = shifted[:, :n], shifted[:, n:]
    return b.T @ jnp.linalg.solve(right.T @ right, -right.T @ left)
