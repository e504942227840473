"""What MkDocs needs to build pages that are written to be read in the repository too."""

import os
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[1]
#: The files at the top of the repository that are pages of the site too.
TOP_PAGES = {"README.md": "index.md", "CHANGELOG.md": "changelog.md"}


def on_files(files: Any, config: Any) -> Any:
    """Add the README and the changelog, with their links as seen from docs/."""
    for name, page in TOP_PAGES.items():
        text = (ROOT / name).read_text(encoding="utf-8")
        text = re.sub(r"\]\((?!\w+:|#)", "](../", text).replace("](../docs/", "](")
        files.append(File.generated(config, page, content=text))
    return files


def on_page_markdown(markdown: str, page: Any, **others: Any) -> str:
    """A link to a file of the repository that is no page becomes that file's path."""

    def link(found: re.Match[str]) -> str:
        path = Path(os.path.normpath((ROOT / "docs" / page.file.src_uri).parent / found[2]))
        if path.is_relative_to(ROOT / "docs") or not path.exists():
            return found[0]
        if path.parent == ROOT and path.name in TOP_PAGES:
            return f"[{found[1]}]({found[2].removeprefix('../').replace(path.name, TOP_PAGES[path.name])})"
        name = f"`{path.relative_to(ROOT).as_posix()}`"
        return name if found[1].strip("`") == name.strip("`") else f"{found[1]} ({name})"

    return re.sub(r"\[([^\]]+)\]\((\.\./[^)#]*)\)", link, markdown)
