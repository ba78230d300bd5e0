"""How Sphinx makes the site, from the README, ``docs``, the docstrings and the notebook."""

import importlib
import inspect
import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.util import logging

from beambits import __version__

project = "beambits"
release = __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/site/*.rst", "examples/*.ipynb"]

smartquotes = False  # It would turn the two hyphens of a flag into a dash.
myst_heading_anchors = 3
myst_fence_as_directive = ["math"]
myst_enable_extensions = ["html_image"]
nb_execution_mode = "cache"
nb_execution_timeout = 900
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_output_stderr = "remove"  # Progress bars.

autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
autodoc_preserve_defaults = True
python_maximum_signature_line_length = 90
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"
napoleon_use_ivar = True
napoleon_custom_sections = [("Members", "params_style")]

html_theme = "furo"
html_title = f"beambits {release}"
html_math_renderer = "mathml"
html_show_copyright = False
html_copy_source = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]

_PACKAGES = "beambits", "beambits_sim", "beambits_rtl", "beambits.theory"
_BESIDE_THE_PAGES = "docs/site/reference", "examples/choose_a_receiver"
_SECTION = re.compile(r"^(?=[A-Z]\w+\n-{4,}$)", re.M)


def _add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    """Makes the site's menu of the README's own list of pages."""
    if name != root_doc:
        return
    listed: list[str] = []
    groups = re.findall(r"^\*\*(For [^.]*)\.\*\*(.*?)(?=^\*\*For |\Z)", source[0], re.M | re.S)
    menus = [(title, re.findall(r"\]\((docs/[\w-]+)\.md\)", text)) for title, text in groups]
    for title, pages in [*menus, ("In Python", _BESIDE_THE_PAGES)]:
        new = [page for page in pages if page not in listed]
        listed += new
        source[0] += "\n".join(
            ["\n```{toctree}", ":hidden:", f":caption: {title}\n", *new, "```\n"]
        )


def _split_fields(app: Sphinx, what: str, name: str, *arguments: Any) -> None:
    """Rewrites ``name : meaning``, as our docstrings give an argument, as NumPy's two lines."""
    lines: list[str] = arguments[-1]
    summary, *sections = _SECTION.split("\n".join(lines))
    for at, section in enumerate(sections):
        if section.startswith(("Parameters", "Attributes", "Members")):
            sections[at] = re.sub(
                r"^(\w[\w, ]*) : (?!In\(|Out\()", r"\1\n    ", section, flags=re.M
            )
        elif section.startswith("Returns"):
            sections[at] = re.sub(r"\AReturns\n-+\n", ".. rubric:: Returns\n\n", section)
    lines[:] = "".join([summary, *sections]).split("\n")


def _hide_factories(*arguments: Any) -> tuple[str | None, str | None]:
    """A dataclass shows a default as ``<factory>``, which keeps Sphinx from laying out the rest."""
    signature, returns = arguments[-2:]
    return signature and signature.replace("<factory>", "..."), returns


def _check_public_names(app: Sphinx, environment: Any) -> None:
    """Warns of a public name that has no docstring, or that the reference lacks."""
    shown = environment.domains["py"].objects
    for package in map(importlib.import_module, _PACKAGES):
        for name in package.__all__:
            path = f"{package.__name__}.{name}"
            if path not in shown or not inspect.getdoc(getattr(package, name)):
                logging.getLogger(__name__).warning("%s is public, and not documented", path)


def _as_mathml(writer: Any, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, so the site needs no script from elsewhere."""
    writer.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if not error:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_contents)
    app.connect("autodoc-process-docstring", _split_fields, priority=100)
    app.connect("autodoc-process-signature", _hide_factories)
    app.connect("env-check-consistency", _check_public_names)
    app.connect("build-finished", _add_index)
    app.add_html_math_renderer("mathml", (_as_mathml, None), (_as_mathml, None))
