"""The manual as a site: ``sphinx-build -W -c docs . site``, from the checkout."""

import logging
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

from t2cd_bayes import __version__

logging.getLogger("pytensor.configparser").setLevel(logging.WARNING)

project = "t2cd_bayes"
release = __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "numpydoc"]
root_doc = "README"
include_patterns = ["README.md", "ARCHITECTURE.md", "CHANGELOG.md", "docs/*.md", "docs/*.rst"]
include_patterns += ["data/*.md", "notebooks/*.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "site", "results"]
default_role = "py:obj"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"
autodoc_default_options = {"undoc-members": True}
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
# No docstring, an unknown section, or parameters or a result that are left out or out of order.
numpydoc_validation_checks = {"GL06", "GL08", "PR01", "PR02", "PR03", "PR04", "PR07", "RT01"}
# An estimate is never built by users, so its fields stand as attributes.
numpydoc_validation_overrides = {"PR01": ["^Point estimates for one series"]}

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False
html_math_renderer = "mathml"

SIDEBAR = {
    "Using it": "biologists results formats preparation response command-line",
    "The models": "model pooling formulas python blocks reference saved-fits",
    "The paper": "mle study classification",
    "About": "measurements ../CHANGELOG ../data/README ../ARCHITECTURE",
}


def _toctree(entries, *options):
    return "\n".join(["", "```{toctree}", ":hidden:", *options, *entries, "```", ""])


def _add_sidebar(app, name, source):
    """Here and not in the pages, which are also read as plain Markdown."""
    if name == "notebooks/README":
        source[0] += _toctree(["[0-9]*"], ":glob:")
    elif name == root_doc:
        for caption, pages in SIDEBAR.items():
            source[0] += _toctree((f"docs/{x}" for x in pages.split()), f":caption: {caption}")
        source[0] += _toctree(["notebooks/README"], ":caption: Examples")


def _as_mathml(writer, node):
    """Browsers typeset MathML themselves, so the site needs no network."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    latex = node.astext().replace("{aligned}", "{align*}")
    writer.body.append(convert(latex, display=display))
    raise nodes.SkipNode


def _skip_fields(app, what, name, member, skip, options):
    """A dataclass's fields are described in its own docstring."""
    return skip or (what == "class" and not callable(member) and not hasattr(member, "__get__"))


def _add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.add_html_math_renderer("mathml", (_as_mathml, None), (_as_mathml, None))
    app.connect("source-read", _add_sidebar)
    app.connect("autodoc-skip-member", _skip_fields)
    app.connect("build-finished", _add_index)
