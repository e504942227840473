"""`eegdg explain`, which prints entries of the manual's page of notices."""

import re
import textwrap

from eegdg.cli.arguments import Parser
from eegdg.config import shipped
from eegdg.config.tasks import LOOKS_LIKE
from eegdg.core.errors import UserError, unknown


def run(argv: list[str]) -> int:
    parser = Parser("explain", "Print the cause of a warning, and what to do about it.")
    parser.add_argument(
        "kind",
        nargs="?",
        metavar="KIND",
        help="the word in brackets after a warning (default: list them all)",
    )
    given, known = parser.parse_args(argv).kind, entries()
    if given is None:
        print(textwrap.fill(f"`eegdg explain KIND` knows these kinds: {', '.join(sorted(known))}.", 100))
        return 0
    kind = given.strip("[] ").lower().replace("-", "_")
    if kind.startswith(LOOKS_LIKE):
        kind = f"{LOOKS_LIKE}TASK"
    if kind not in known:
        message = str(unknown("kind of warning", given, known)).partition(" Valid: ")[0]
        raise UserError(f"{message} `eegdg explain` lists eegdg's own kinds. A plugin may have others.")
    print(f"{kind}\n\n{textwrap.fill(known[kind], 100, break_on_hyphens=False)}")
    return 0


def entries() -> dict[str, str]:
    """Return the entry of each kind of notice. A wheel holds the page beside its configs."""
    page = shipped.ROOT / "notices.md"
    if not page.is_file():
        page = shipped.ROOT.parent / "docs" / "reference" / "notices.md"
    found = re.findall(r"(?ms)^### (\w+)\n(.*?)(?=^#|\Z)", page.read_text(encoding="utf-8"))
    return {kind: " ".join(text.split()) for kind, text in found}
