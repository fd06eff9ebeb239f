"""The settings with which scripts/site builds the manual, and two small additions to Sphinx.

Equations become MathML, which browsers typeset without a script or a network. Signatures show
their types as the source writes them, because the expanded form of numpy's aliases fills lines.
"""

import ast
import dataclasses
import inspect
import textwrap
from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from gnuradio import zakotfs

project = "gr-zakotfs"
release = zakotfs.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"  # Docstrings put code between single backticks.

autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # signature_as_written supplies them instead.
maximum_signature_line_length = 90
napoleon_attr_annotations = False
napoleon_use_ivar = True
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_math_renderer = "mathml"
html_show_copyright = False
html_static_path = ["static"]  # The theme loads static/custom.css.
html_theme_options = {
    "description": "A Zak-OTFS modem for GNU Radio",
    "page_width": "1200px",
    "body_max_width": "none",
}


def write_math(translator: Any, node: nodes.Element) -> None:
    """Writes an equation as MathML. LaTeX that docutils cannot convert stops the build."""
    is_block = isinstance(node, nodes.math_block)
    translator.body.append(tex2mathml(node.astext(), as_block=is_block))
    raise nodes.SkipNode


def signature_as_written(
    app: Any, what: str, name: str, documented: Any, options: Any, arguments: Any, result: Any
) -> tuple[str, str | None] | None:
    """Returns the arguments and the result type from the source, or None to keep Sphinx's own."""
    if what not in ("function", "method", "class"):
        return None
    # api.md hides the arguments of classes that users never make, and a dataclass has no source
    # for its __init__.
    if what == "class" and (arguments in (None, "", "()") or dataclasses.is_dataclass(documented)):
        return None
    function = documented.__init__ if what == "class" else documented
    definition = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    assert isinstance(definition, ast.FunctionDef)
    parameters = definition.args
    if what != "function":
        del parameters.args[0]  # This is `self`.
    # A default that is a named constant is shown by its value.
    values = inspect.unwrap(function).__defaults__ or ()
    parameters.defaults = [
        ast.Constant(value) if isinstance(value, str | int | float) else written
        for value, written in zip(values, parameters.defaults, strict=True)
    ]
    if what == "class" or definition.returns is None:
        return f"({ast.unparse(parameters)})", None
    return f"({ast.unparse(parameters)})", ast.unparse(definition.returns).strip("'")


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
    app.connect("autodoc-process-signature", signature_as_written)
