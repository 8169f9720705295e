"""Array annotations."""

from typing import TypeAlias

from jaxtyping import Array, Bool, Float, Int

Scalar: TypeAlias = Float[Array, ""]
ScalarLike: TypeAlias = Scalar | float
Flag: TypeAlias = Bool[Array, ""]
Count: TypeAlias = Int[Array, ""]
Column: TypeAlias = Float[Array, " n"]
