"""Lets the same Markdown work in the repository and on the site.

A page links to a model card or an example by its relative path. Here each such file becomes a page.
"""

import json
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import picodec_eval.cli
from picodec.cli.commands import every_command
from picodec.system import helptext

ROOT = Path(__file__).resolve().parents[2]
OUTSIDE = "repository/"
CARDS = {
    card.parents[1].name.replace("_", "-"): card.relative_to(ROOT).as_posix()
    for card in sorted(ROOT.glob("plugins/*/*/models/README.md"))
}
_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
_origins: dict[str, str] = {}


def on_config(config: MkDocsConfig) -> None:
    assert config.nav
    cards = [{name: _address(path)} for name, path in CARDS.items()]
    config.nav[-1]["Reference"].append({"Model cards": cards})


def on_files(files: Files, config: MkDocsConfig) -> None:
    _origins.clear()
    _origins.update({file.src_uri: f"docs/{file.src_uri}" for file in files.documentation_pages()})
    waiting = ["README.md", *CARDS.values(), *_origins.values()]
    while waiting:
        path = waiting.pop()
        if not (ROOT / path).is_file() or (path.startswith("docs/") and not path.endswith(".md")):
            continue
        text = _as_markdown(path)
        if not path.startswith("docs/"):
            if _address(path) in _origins:
                continue
            _origins[_address(path)] = path
            files.append(File.generated(config, _address(path), content=text))
            if path.endswith(".ipynb"):
                files.append(File.generated(config, OUTSIDE + path, abs_src_path=str(ROOT / path)))
        linked = (_resolved(path, link) for link in _LINK.findall(text))
        waiting += [each for each in linked if not each.startswith("docs/")]


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    here, origin = page.file.src_uri, _origins[page.file.src_uri]

    def moved(link: re.Match[str]) -> str:
        return posixpath.relpath(_address(_resolved(origin, link[0])), posixpath.dirname(here))

    markdown = _LINK.sub(moved, markdown)
    if origin.endswith(".ipynb"):
        download = f"[Download this notebook]({Path(origin).name}) to run it."
        markdown = markdown.replace("\n", f"\n\n{download}\n", 1)
    return markdown + "".join(_commands()) if here == "reference/commands.md" else markdown


def on_page_content(html: str, **_: Any) -> str:
    """Mark the hyphenated words of inline code, which a browser would break after a dash."""

    def marked(code: re.Match[str]) -> str:
        words = re.sub(
            r"(?<![\w-])(?=\w*-)[\w-]{2,24}(?![\w-])", r'<span class="whole">\g<0></span>', code[1]
        )
        return f"<code>{words}</code>"

    return re.sub(r"<code>([^<]+)</code>", marked, html)


def _resolved(origin: str, link: str) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(origin), link))


def _address(path: str) -> str:
    """Where a file of the repository lies among the site's pages."""
    if path == "README.md":
        return "index.md"
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return f"{OUTSIDE}{path.removesuffix('.md')}.md"


def _as_markdown(path: str) -> str:
    text = (ROOT / path).read_text(encoding="utf-8")
    if path.endswith(".md"):
        return text
    if path.endswith(".ipynb"):
        cells = ((each["cell_type"], "".join(each["source"])) for each in json.loads(text)["cells"])
        return "\n\n".join(f"```python\n{s}\n```" if kind == "code" else s for kind, s in cells)
    return f"# `{path}`\n\n````{Path(path).suffix[1:]}\n{text}````\n"


def _commands() -> Iterator[str]:
    found = helptext.commands_of("pico-eval", picodec_eval.cli.app) | every_command()
    for words, command in found.items():
        context = command.context_class(command, info_name=words, terminal_width=80)
        heading = "###" if " " in words else "##"
        yield f"\n{heading} {words}\n\n```text\n{command.get_help(context)}\n```\n"
