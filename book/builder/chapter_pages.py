"""Turn an executed chapter, which is made to read well in Jupyter, into a page of the book."""

import base64
import copy
import re

from book.builder import myst
from book.builder.edition import Edition
from book.builder.sources import Json, has_tag, with_values
from rdmlib.chapter.page import SCRAP

_CITATION = re.compile(r"\[[^\[\]]*\]\((?:\.\./book/)?references\.md#([\w-]+)\)")


def page(edition: Edition, name: str) -> Json:
    """The notebook that Sphinx reads in place of the stored one."""
    chapter = edition.chapters[name]
    notebook = copy.deepcopy(chapter.notebook)
    notebook["metadata"] = {
        "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
        "language_info": {"name": "python", "pygments_lexer": "ipython3"},
    }
    # Readers see one set of values: the injected ones take the place of the defaults.
    notebook["cells"] = [c for c in notebook["cells"] if not has_tag(c, "injected-parameters")]
    for cell in notebook["cells"]:
        if cell["cell_type"] == "markdown":
            cell["source"] = _with_citations(cell["source"])
        elif cell["cell_type"] == "code":
            if has_tag(cell, "parameters"):
                cell["source"] = with_values(cell["source"], chapter.source.overrides)
            if has_tag(cell, "solution"):
                cell["metadata"]["tags"] = ["solution", "hide-cell"]
                cell["metadata"]["mystnb"] = {
                    "code_prompt_show": "Show the solution",
                    "code_prompt_hide": "Hide the solution",
                }
            dressed = (_dressed(edition, name, output) for output in cell["outputs"])
            cell["outputs"] = [output for output in dressed if output]
    return notebook


def figure(edition: Edition, chapter: str, output: Json, caption: str = "") -> str:
    """The figure in a cell's output, under its own caption or another."""
    about = output["metadata"]["rdmlib"]
    png = base64.b64decode(output["data"]["image/png"])
    # From the root, the caption's links to other chapters work on a prose page too.
    own = re.sub(r"\]\((\w+\.ipynb)", r"](/notebooks/\1", _with_citations(about["caption"]))
    own = own.replace("](#", f"](/notebooks/{chapter}.ipynb#")
    name = about["name"] and f"{chapter}-{about['name']}"
    return myst.figure(edition, png, {**about, "caption": caption or own}, name)


def _dressed(edition: Edition, chapter: str, output: Json) -> Json | None:
    data = output.get("data", {})
    about = output.get("metadata", {}).get("rdmlib", {})
    kind = about.get("kind")
    if SCRAP in data or kind == "figure_caption":
        return None
    if kind == "figure":
        text = figure(edition, chapter, output)
    elif kind == "table_caption":
        text = myst.directive("div", "rdm-caption", data["text/markdown"])
    elif kind == "source":
        parts = "\n\n".join(myst.directive("div", "", part) for part in about["parts"])
        text = myst.directive("div", "rdm-beside", parts)
    elif kind == "verdict":
        options = {"class": f"rdm-verdict {about['verdict']}", "name": f"verdict-{about['id']}"}
        title, body = f"Verdict: {about['verdict']}", "\n\n".join(about["lines"])
        text = myst.directive("admonition", title, body, options)
    elif "text/markdown" in data:
        text = data["text/markdown"]
    else:
        return output
    markdown = {"text/markdown": _with_citations(text)}
    return {"output_type": "display_data", "data": markdown, "metadata": {}}


def _with_citations(markdown: str) -> str:
    return _CITATION.sub(r"{cite:t}`\1`", markdown)
