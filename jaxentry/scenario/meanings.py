"""What each key means, read from the docstring on the line after its field.

Python discards those docstrings, so they are parsed from the source. Only the schema and the manual
need them, and loading a scenario never pays for this.
"""

import ast
import functools
import inspect
import itertools
import textwrap

from jaxentry.inputs.schema import Section


def meaning(section: type[Section], name: str) -> str:
    """One line on a key of a table, or "" if its field has no docstring."""
    model = getattr(section, "declared_by", None)
    owners = (*(model.__mro__ if model else ()), *section.__mro__)
    texts = (_field_docstrings(owner).get(name) for owner in owners)
    return next(filter(None, texts), "")


@functools.cache
def _field_docstrings(owner: type) -> dict[str, str]:
    try:
        definition = ast.parse(textwrap.dedent(inspect.getsource(owner))).body[0]
    except (OSError, TypeError, SyntaxError):  # It was generated, or defined in a notebook.
        return {}
    found = {}
    for field, following in itertools.pairwise(getattr(definition, "body", ())):
        match field, following:
            case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                found[name] = " ".join(text.split())
    return found
