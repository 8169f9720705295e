"""Linear-quadratic regulator gains."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

# Newton iterations for the matrix sign function. The count is fixed, and is an empirical choice.
_ITERATIONS = 14


def regulator_gain(a: Float[Array, "n n"], b: Float[Array, "n m"]) -> Float[Array, "m n"]:
    """The K for which u = -Kx minimises ∫ (x·x + u·u) dt under dx/dt = Ax + Bu.

    The weights are identity matrices, so first scale x and u by their allowed sizes. The Riccati
    equation is solved through the matrix sign function of its Hamiltonian. Unlike a Schur
    decomposition, that can be batched and differentiated on any device.
    """
    n = a.shape[0]
    identity = jnp.eye(n, dtype=a.dtype)

    def newton(z: Array, _: None) -> tuple[Array, None]:
        inverse = _inverse(z)
        balance = jax.lax.stop_gradient(jnp.sqrt(jnp.linalg.norm(inverse) / jnp.linalg.norm(z)))
        return (balance * z + inverse / balance) / 2, None

    hamiltonian = jnp.block([[a, -b @ b.T], [-identity, -a.T]])
    sign, _ = jax.lax.scan(newton, hamiltonian, length=_ITERATIONS)
    # The stable subspace is spanned by [I; P], so (sign + I) @ [I; P] = 0.
    shifted = sign + jnp.eye(2 * n, dtype=a.dtype)
    left, right = shifted[:, :n], shifted[:, n:]
    return -b.T @ _inverse(right.T @ right) @ (right.T @ left)


def _inverse(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Gauss–Jordan with row pivoting, because jaxlib's batched LAPACK can deadlock a sweep."""
    n = matrix.shape[0]
    rows = jnp.arange(n)

    def eliminate(system: Array, k: Array) -> tuple[Array, None]:
        best = jnp.argmax(jnp.where(rows >= k, jnp.abs(system[:, k]), -1))
        pivot = system[best] / system[best, k]
        system = jnp.where((rows == best)[:, None], system[k], system)
        return jnp.where((rows == k)[:, None], pivot, system - jnp.outer(system[:, k], pivot)), None

    system = jnp.hstack([matrix, jnp.eye(n, dtype=matrix.dtype)])
    return jax.lax.scan(eliminate, system, rows)[0][:, n:]
