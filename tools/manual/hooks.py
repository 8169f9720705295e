"""MkDocs hooks that add what is not written in docs/: references, notebooks and linked files.

Nothing is flown. The pages stay readable as plain Markdown in the repository.
"""

import html
import posixpath
import re
from pathlib import Path
from typing import Any

import nbformat
import references
from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))

_LINK = re.compile(r"(?<=\]\()([^)#:]+)(?=[#)])")
_MATH = re.compile(r'(<(div|span) class="arithmatex">)\\[\[(](.*?)\\[\])](</\2>)', re.DOTALL)
_LANGUAGES = {".py": "python", ".toml": "toml"}


def on_config(config: Any) -> None:
    (section,) = (part for part in config.nav if "Notebooks" in part)
    section["Notebooks"] = [f"notebooks/{path.stem}.md" for path in NOTEBOOKS]


def on_files(files: Files, config: Any) -> Files:
    def add(uri: str, content: str | bytes) -> None:
        if files.get_file_from_path(uri) is None:
            files.append(File.generated(config, uri, content=content))

    def relinked(text: str, source: Path, uri: str) -> str:
        def link(match: re.Match) -> str:
            target = (source.parent / match[1]).resolve()
            if match[1].startswith(f"{source.stem}_files/"):
                return match[1]
            if not target.exists():
                raise PluginError(f"{source.name} links to {match[1]}, which does not exist")
            if (place := _place(target)).startswith("files/"):
                add(place, _listing(target))
            return posixpath.relpath(place, posixpath.dirname(uri) or ".")

        return _LINK.sub(link, text)

    for page in files.documentation_pages():
        text = relinked(page.content_string, Path(page.abs_src_path or ""), page.src_uri)
        page.content_string = references.filled(text)
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    add("index.md", relinked(readme, ROOT / "README.md", "index.md"))
    exporter = MarkdownExporter()
    for path in NOTEBOOKS:
        resources = {"output_files_dir": f"{path.stem}_files"}
        text, resources = exporter.from_notebook_node(nbformat.read(path, 4), resources)
        text += f"\n\n<a href='{path.name}' download>Download this notebook</a>\n"
        add(_place(path), relinked(text, path, _place(path)))
        for name, content in (resources["outputs"] | {path.name: path.read_bytes()}).items():
            add(f"notebooks/{name}", content)
    return files


def on_page_content(content: str, **_: Any) -> str:
    """Equations as MathML, which needs no script and no network."""

    def typeset(match: re.Match) -> str:
        display = "block" if match[2] == "div" else "inline"
        return match[1] + convert(html.unescape(match[3]), display=display) + match[4]

    return _MATH.sub(typeset, content)


def _place(target: Path) -> str:
    """Where a file of the repository is in the site."""
    if target == ROOT / "notebooks":
        target = NOTEBOOKS[0]
    if target.is_relative_to(ROOT / "docs"):
        return target.relative_to(ROOT / "docs").as_posix()
    if target.suffix == ".ipynb":
        return f"notebooks/{target.stem}.md"
    return "index.md" if target.name == "README.md" else f"files/{target.relative_to(ROOT)}.md"


def _listing(target: Path) -> str:
    parts = [f"# {target.relative_to(ROOT)}"]
    for path in filter(Path.is_file, sorted(target.iterdir()) if target.is_dir() else [target]):
        language = _LANGUAGES.get(path.suffix, "text")
        parts.append(f'```{language} title="{path.name}"\n{path.read_text(encoding="utf-8")}```')
    return "\n\n".join(parts)
