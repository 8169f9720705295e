"""Functions that use each operation that has a translation into C, and awkward values for them."""

import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_all, unvmap_any, unvmap_max
from jax import lax

from jaxentry.compiled.c import arithmetic
from jaxentry.numerics.lookup import take
from jaxentry.numerics.tables import locate

AWKWARD = [np.nan, np.inf, -np.inf, 0.0, 1.0, -1.0, 0.5, 2.5, -1.5, 1e300, -1e300]
AWKWARD_WHOLE = [0, 1, -1, 2, 5, 31, 32, -7, 2**31 - 1, -(2**31)]
TABLE, VALUES = np.linspace(-2, 2, 70) ** 3, np.arange(70.0) ** 0.5
BINARY = "add", "sub", "mul", "div", "rem", "max", "min", "lt", "le", "gt", "ge", "eq", "ne"


def function(name, x, y):
    return getattr(lax, name)(*((x, y) if name in ("atan2", "pow", "nextafter") else (x,)))


# Each takes two real and two whole arrays of 3 by 4.
def real(x, y, i, j):
    unary = "neg", "abs", "square", "rsqrt", "logistic", "sign", "is_finite", "round"
    return [
        *(function(name, x, y) for name in (*arithmetic.FUNCTIONS, *unary) if name != "nextafter"),
        *(getattr(lax, name)(x, y) for name in BINARY),
        *(lax.nextafter(x + 9, y), jnp.round(x), x**3, x**-2, x**0, lax.clamp(-1.0, x, y)),
        *(x.astype(kind) for kind in (np.int32, np.int64, np.uint32, bool, np.float32)),
        *(jnp.log2(x), lax.reduce_precision(x, 8, 23)),
        jnp.minimum(jnp.abs(x).astype(np.float32), 4) ** 2,
        jax.grad(lambda x: (jnp.sin(x) * x).sum())(x),
    ]


def whole(x, y, i, j):
    bits = "bitwise_and", "bitwise_or", "bitwise_xor", "shift_left", "shift_right_logical"
    u, v, p, q = i.astype(np.uint32), j.astype(np.uint32), i > 0, j > 0
    return [
        *(getattr(lax, name)(*pair) for name in (*BINARY, *bits) for pair in ((i, j), (u, v))),
        *(-i, abs(i), ~i, lax.sign(i), i**2, lax.square(i), i // j, i % j, i.astype(float)),
        *(p & q, p | q, p ^ q, ~p, p == q, p.any(0), p.all(), i.sum(), i.min(1), i @ j.T),
        lax.select_n(jnp.clip(i, 0, 2), x, y, x + y),
        jnp.where(p, x, y),
    ]


def moves(x, y, i, j):
    return [
        *(x.T.reshape(2, 6), x[::-1, 1::2], x[1], jnp.stack([x, y], 1), jnp.hstack([x, y])),
        *(*jnp.split(x, [1], 1), *jnp.unstack(x), jnp.tile(x, (2, 2)), x[:, None] + y[0]),
        *(jnp.pad(x, 1), lax.pad(x, y[0, 0], [(-1, 2, 1), (1, -2, 0)]), jnp.roll(x, 1, 1)),
        *(x.sum(0), x.prod(), x.max(1), x.min(), x.argmax(1), x.argmin(0), x.argmax()),
        *(f(x, 1) for f in (lax.cumsum, lax.cumprod, lax.cummax, lax.cummin)),
        *(lax.cumsum(x, 0, reverse=True), x @ y.T, jnp.einsum("ab,ab->a", x, y), x[0] @ y[0]),
    ]


def picks(x, y, i, j):
    first, second, column = i[0, 0], j[0, 0], jnp.asarray(VALUES)
    return [
        *(x[first], x[i[0] % 3, j[0] % 4], x[:, i[0]], jnp.take(x, j, 1), column[i]),
        *(x.at[i[0]].get(mode="clip"), jnp.take_along_axis(x, i, 1), take(column, first % 60, 2)),
        lax.dynamic_slice(x, (first, second), (2, 2)),
        lax.dynamic_update_slice(x, y[:2, :1], (first, second)),
        *(x.at[first].set(y[0]), x.at[1, 2].set(y[0, 0]), x.at[i[0, :3]].add(y)),
        *(getattr(x.at[:, second], how)(y[:, 0]) for how in ("multiply", "min", "max", "subtract")),
        *(
            jnp.interp(x, TABLE, VALUES),
            jnp.searchsorted(TABLE, x),
            jnp.searchsorted(TABLE, x, "right"),
        ),
        locate(jnp.asarray(TABLE), x[0, 0]).read(column),
    ]


def loops(x, y, i, j):
    def more(state):
        return state[0] + 1, 2 * state[1]

    def swap(carry, row):
        a, b = carry
        return (b[::-1], a + row), a

    counted = lax.while_loop(
        lambda s: s[0] < i[0, 0] % 5, lambda s: (s[0] + 1, s[1].T.T[::-1]), (0, x)
    )
    chosen = lax.switch(j[0, 0], [lambda: x, lambda: y, lambda: x * y])
    scans = [lax.scan(swap, (x[0], x[1]), y, reverse=way) for way in (False, True)]
    lanes = jax.vmap(lambda n, row: lax.while_loop(lambda s: s[0] < n % 4, more, (0 * n, row)))
    across = jax.vmap(lambda n: (unvmap_any(n > 1), unvmap_all(n > 0), unvmap_max(n)))(j[0])
    return jax.tree.leaves([counted, chosen, scans, lanes(i[:, 0], x), across, x.ravel(order="F")])


def large(x, y, i, j):
    """Arrays that are big enough to share the stack."""
    a, b = jnp.outer(x, y), jnp.outer(y, j)
    fixed = jnp.tanh(a)
    carry, rows = lax.scan(lambda s, row: (jnp.cos(s.T) * fixed + row, s + 1), b, y.reshape(12))
    return [carry, rows, lax.cond(i[0, 0] > 0, lambda: (a + 1) * (b + 2), lambda: a - b), a]


GROUPS = real, whole, moves, picks, loops, large


def inputs(random):
    x, y = np.where(
        random.random((2, 3, 4)) < 0.3,
        random.choice(AWKWARD, (2, 3, 4)),
        random.normal(0, 2, (2, 3, 4)),
    )
    i, j = np.where(
        random.random((2, 3, 4)) < 0.5,
        random.choice(AWKWARD_WHOLE, (2, 3, 4)),
        random.integers(0, 3, (2, 3, 4)),
    )
    return x, y, i.astype(np.int32), j.astype(np.int32)
