"""Sphinx's settings for `make docs`. The sources are the Markdown pages of the whole repository."""

import posixpath
import re
import tomllib
from pathlib import Path

from pygments.lexers import TextLexer
from sphinx.application import Sphinx
from sphinx.ext.napoleon import Config, GoogleDocstring

ROOT = Path(__file__).parents[1]

project = "qgate"
project_copyright = "The qgate authors"
release = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]

root_doc = "docs/index"
include_patterns = [
    "*.md",
    "docs/*.md",
    "docs/*.rst",
    "models/README.md",
    "models/released/*/MODEL_CARD.md",
]
exclude_patterns = [".*", "build", "tests"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "autoapi.extension"]
myst_heading_anchors = 3
myst_enable_extensions = ["html_image"]
highlight_language = "none"

# AutoAPI reads the source and imports nothing, so this environment needs none of qgate's packages.
autoapi_dirs = [ROOT / "qgate", ROOT / "device_io"]
autoapi_ignore = [f"*/qgate/{package}/*" for package in ("cli", "service", "programme", "reports")]
autoapi_generate_api_docs = False
suppress_warnings = ["autoapi.python_import_resolution"]  # It misses names that are unpacked.
autodoc_member_order = "bysource"
add_module_names = False
python_use_unqualified_type_names = True
maximum_signature_line_length = 80
default_role = "literal"

html_theme = "furo"
html_title = f"qgate {release}"
html_additional_pages = {"index": "redirect.html"}
templates_path = ["templates"]
html_copy_source = False
html_show_search_summary = False  # Browsers do not let a page on file:// fetch the others.
html_domain_indices = False


def add_navigation(_app: Sphinx, name: str, source: list[str]) -> None:
    """Make the site's menu from the index page: a part for each heading, and its listed links."""
    if name != root_doc:
        return
    for part in source[0].split("\n## ")[1:]:
        caption = part.partition("\n")[0]
        links = re.findall(r"(?m)^- \**\[(.+?)\]\((.+?)\.\w+\)", part)
        entries = "".join(f"{title} </{posixpath.normpath(f'docs/{to}')}>\n" for title, to in links)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"


def convert_docstring(
    _app: Sphinx, what: str, _name: str, _object: object, _options: object, lines: list[str]
) -> None:
    """Convert Google's sections, except for a field, where a colon would be read as a type."""
    if what in ("function", "method", "class", "exception"):
        lines[:] = GoogleDocstring(lines, Config(), what=what).lines()


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", add_navigation)
    app.connect("autodoc-process-docstring", convert_docstring)
