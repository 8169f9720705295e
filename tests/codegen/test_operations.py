"""Each operation that can be exported, in C beside JAX, on ordinary and awkward values."""

import ctypes
import itertools
import shutil
import subprocess

import jax
import numpy as np
import pytest
from jax.extend import core
from operations import GROUPS, inputs

from jaxentry.compiled.c import arithmetic, arrays, translate
from jaxentry.compiled.c.writer import Array, Writer, c_type, tables_read_by
from jaxentry.compiled.internals import elementary

pytestmark = [
    pytest.mark.skipif(not shutil.which("gcc"), reason="it needs gcc"),
    pytest.mark.every_version,
]


def compiled(group, folder):
    given = inputs(np.random.default_rng(0))
    shapes, tables = [*given, *jax.eval_shape(group, *given)], {}
    views = [
        Array(f"a{n}", x.dtype, x.shape, arrays.row_major(x.shape)) for n, x in enumerate(shapes)
    ]
    c = Writer(tables)
    translate.write(c, group, views[:4], views[4:])
    signature = ", ".join(f"{c_type(x.dtype)} *{x.base}" for x in views)
    parts = (
        "#include <math.h>",
        *tables_read_by(tables, c.text()),
        f"void run({signature}) {{",
        c.text(),
        "}\n",
    )
    (folder / "a.c").write_text("\n".join(parts))
    flags = "-std=c99 -pedantic -Wall -Werror -fsanitize=undefined,float-cast-overflow"
    flags += " -fsanitize-undefined-trap-on-error"
    subprocess.run(
        ["gcc", *flags.split(), "-shared", "-fPIC", "a.c", "-lm", "-o", "a.so"],
        cwd=folder,
        check=True,
    )
    return ctypes.CDLL(folder / "a.so").run


@pytest.mark.parametrize("group", GROUPS)
def test_c_gives_what_jax_does(group, tmp_path):
    run, ours, random = compiled(group, tmp_path), jax.jit(group), np.random.default_rng(1)
    for _ in range(100):
        given = inputs(random)
        expected = jax.device_get(ours(*given))
        found = [np.zeros_like(x, order="C") for x in expected]
        run(*(ctypes.c_void_p(x.ctypes.data) for x in (*given, *found)))
        for number, pair in enumerate(zip(found, expected, strict=True)):
            if not np.allclose(*pair, 1e-10, 1e-12, equal_nan=True):
                np.testing.assert_array_equal(*pair, f"output {number}, from {given}")


def test_every_operation_is_compared():
    def names(jaxpr):
        for equation in jaxpr.eqns:
            yield equation.primitive.name
            yield from itertools.chain(*map(names, core.jaxprs_in_params(equation.params)))

    given = inputs(np.random.default_rng(0))
    tried = {name for group in GROUPS for name in names(elementary(group, *given).jaxpr)}
    # Older versions of JAX trace these as other operations.
    assert {*arithmetic.ELEMENTWISE, *arrays.RULES} - tried <= {"stack", "unstack", "tile", "log2"}
