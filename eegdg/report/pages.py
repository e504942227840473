"""Self-contained HTML pages from the templates. They hold no absolute path.

Every value is escaped, except a figure's own SVG.
"""

from collections.abc import Collection
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, pass_context
from jinja2.runtime import Context
from markupsafe import Markup

from eegdg.report.paths import without_folders
from eegdg.report.warning_lines import WHERE_TO_LOOK, with_kind
from eegdg.report.wording import printable


def render(template: str, folders: Collection[str] = (), **values: Any) -> str:
    """Fill a template. The `folders` that the run names, from `folders_of`, are left out of every value."""
    return _environment().get_template(f"{template}.html").render(folders=folders, **values)


@pass_context
def _shown(context: Context, value: Any) -> Any:
    if isinstance(value, Markup):
        return value
    return printable(without_folders(str(value), context.get("folders", ())), keep="\n\t")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("eegdg.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_shown,
    )
    environment.filters["with_kind"] = with_kind
    environment.globals["where_to_look"] = WHERE_TO_LOOK
    return environment
