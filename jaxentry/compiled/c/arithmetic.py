"""C for one element of each of JAX's elementwise operations.

Where C leaves a result undefined, as in a signed overflow, these give the one that XLA does.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jax import lax

from jaxentry.compiled.c.writer import Unsupported, c_type, literal

# These have the same name in math.h.
FUNCTIONS = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh"),
    *("acosh", "atanh", "exp", "exp2", "expm1", "log", "log1p", "sqrt", "cbrt", "pow", "floor"),
    *("ceil", "erf", "erfc", "lgamma", "nextafter"),
)
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
# In each template, {f} is the suffix of a float's functions, {t} the type, and {u} that unsigned.
_ANY = {name: f"{{0}} {sign} {{1}}" for name, sign in _COMPARISONS.items()} | {
    "and": "{0} & {1}",
    "or": "{0} | {1}",
    "xor": "{0} ^ {1}",
}
_REAL = {name: f"{name}{{f}}({{all}})" for name in FUNCTIONS} | {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "rem": "fmod{f}({0}, {1})",
    "neg": "-{0}",
    "log2": "log2{f}({0})",
    "abs": "fabs{f}({0})",
    "square": "{0} * {0}",
    "rsqrt": "1 / sqrt{f}({0})",
    "logistic": "1 / (1 + exp{f}(-{0}))",
    "sign": "{0} > 0 ? 1 : {0} < 0 ? -1 : {0}",
    "is_finite": "isfinite({0}) != 0",
    "max": "isnan({0}) || {0} > {1} ? {0} : {1}",
    "min": "isnan({0}) || {0} < {1} ? {0} : {1}",
    # The order of sorting, in which NaN comes last.
    "lt_to": "{0} < {1} || (isnan({1}) && !isnan({0}))",
    "le_to": "{0} <= {1} || isnan({1})",
}
_WHOLE = {
    "add": "({t})(({u}){0} + ({u}){1})",
    "sub": "({t})(({u}){0} - ({u}){1})",
    "mul": "({t})(({u}){0} * ({u}){1})",
    "square": "({t})(({u}){0} * ({u}){0})",
    "neg": "({t})(0 - ({u}){0})",
    "abs": "{0} < 0 ? ({t})(0 - ({u}){0}) : {0}",
    "sign": "({0} > 0) - ({0} < 0)",
    "max": "{0} > {1} ? {0} : {1}",
    "min": "{0} < {1} ? {0} : {1}",
    "not": "~{0}",
    "lt_to": "{0} < {1}",
    "le_to": "{0} <= {1}",
    "div": "{1} == 0 ? ({t})-1 : {0} / ({1} + ({1} == 0))",
    "rem": "{1} == 0 ? {0} : {0} % ({1} + ({1} == 0))",
    "shift_left": "({u}){1} >= {bits} ? 0 : ({t})(({u}){0} << ({1} & ({bits} - 1)))",
    "shift_right_logical": "({u}){1} >= {bits} ? 0 : ({t})(({u}){0} >> ({1} & ({bits} - 1)))",
}
_SIGNED = _WHOLE | {
    "div": f"{{1}} == -1 ? {_WHOLE['neg']} : {_WHOLE['div']}",
    "rem": f"{{1}} == -1 ? 0 : {_WHOLE['rem']}",
}
_FLAG = {"not": "!{0}", "max": _ANY["or"], "min": _ANY["and"]}
_TEMPLATES = {"f": _ANY | _REAL, "i": _ANY | _SIGNED, "u": _ANY | _WHOLE, "b": _ANY | _FLAG}
_WITH_SETTINGS = "select_n", "convert_element_type", "integer_pow", "round", "reduce_precision"
ELEMENTWISE = frozenset({"add_any", *_WITH_SETTINGS}.union(*_TEMPLATES.values()))


def expression(name: str, dtype: np.dtype, *operands: str, **settings: Any) -> str:
    """`dtype` is that of the first operand."""
    if name in _WITH_SETTINGS:
        return _with_settings(name, dtype, operands, settings)
    template = _TEMPLATES[dtype.kind].get(name.removesuffix("_any"))
    if template is None:
        raise Unsupported(f"the operation {name} on {dtype}")
    kind = c_type(dtype)
    return template.format(
        *operands,
        all=", ".join(operands),
        f="f" * (dtype == np.float32),
        t=kind,
        u="unsigned long long" if dtype.itemsize == 8 else "unsigned",
        bits=8 * dtype.itemsize,
    )


def _with_settings(
    name: str, dtype: np.dtype, operands: tuple[str, ...], settings: Mapping[str, Any]
) -> str:
    first, *cases = operands
    if name == "select_n" and dtype.kind == "b":
        return f"{first} ? {cases[-1]} : {cases[0]}"
    if name == "select_n":
        return "".join(f"{first} <= {i} ? {x} : " for i, x in enumerate(cases[:-1])) + cases[-1]
    if name == "convert_element_type":
        return _converted(first, dtype, np.dtype(settings["new_dtype"]))
    if name == "reduce_precision":
        if (settings["exponent_bits"], settings["mantissa_bits"]) != (8, 23):
            raise Unsupported("the operation reduce_precision, except to float32's")
        return f"(float){first}"
    if name == "round":
        is_even = settings["rounding_method"] == lax.RoundingMethod.TO_NEAREST_EVEN
        return f"{'rint' if is_even else 'round'}{'f' * (dtype == np.float32)}({first})"
    power = settings["y"]
    factor = first if dtype.kind == "f" else f"(unsigned long long){first}"
    product = " * ".join([factor] * abs(power)) or "1"
    return f"({c_type(dtype)})({product})" if power >= 0 else f"1 / ({product})"


def _converted(value: str, old: np.dtype, new: np.dtype) -> str:
    if new.kind == "b":
        return f"{value} != 0"
    cast = f"({c_type(new)}){value}"
    if old.kind != "f" or new.kind == "f":
        return cast
    low, high = np.iinfo(new).min, np.iinfo(new).max
    ends = f"{value} <= {float(low)!r} ? {literal(low, new)} : "
    ends += f"{value} >= {float(high)!r} ? {literal(high, new)} : "
    return f"isnan({value}) ? 0 : {ends}{cast}"
