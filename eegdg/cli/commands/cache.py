"""`eegdg cache`."""

import shlex
from collections import Counter
from pathlib import Path

from eegdg.cli.arguments import Parser
from eegdg.runtime.files import remove
from eegdg.runtime.private_cache import OWN_FOLDER, earlier_parts, named_folder

_PARTS = {
    "outputs": "hashes of written files",
}


def run(argv: list[str]) -> int:
    parser = Parser("cache", "Show what the cache holds, or empty it.")
    parser.add_argument("--cache", metavar="FOLDER", help="by default EEGDG_CACHE, or your cache folder")
    parser.add_argument("--empty", "--clear", action="store_true", help="delete all that eegdg stored there")
    arguments = parser.parse_args(argv)
    named = named_folder(arguments.cache)
    own, earlier = sorted((named / OWN_FOLDER).glob("*")), list(earlier_parts(named))
    if not own and not earlier:
        print(f"The cache in {named} is empty.")
        return 0

    sizes: Counter[str] = Counter()
    for part in own:
        sizes[_PARTS.get(part.name, f"trials of {part.name}")] += _bytes_in(part)
    for part in earlier:
        sizes["from an earlier release"] += _bytes_in(part)
    total = f"{sizes.total() / 1e6:,.1f} MB"
    if arguments.empty:
        for part in (*own, *earlier):
            remove(part)
        print(f"Emptied the cache in {named}, which held {total}.")
        return 0
    print(f"The cache in {named} holds {total}:")
    for name, size in sizes.most_common():
        print(f"{size / 1e6:>12,.1f} MB  {name}")
    folder = f" --cache={shlex.quote(arguments.cache)}" if arguments.cache else ""
    print(f"To empty it, run: eegdg cache{folder} --empty")
    return 0


def _bytes_in(part: Path) -> int:
    return sum(path.lstat().st_size for path in (part, *part.rglob("*")) if path.is_file())
