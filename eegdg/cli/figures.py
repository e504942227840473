"""Draw what a finished run has learned: the bands and regions it relies on, features, filters, transforms."""

import argparse
from pathlib import Path


def run(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="eegdg figures", description=__doc__)
    parser.add_argument("run", type=Path, metavar="RUN", help="the folder of a finished run")
    parser.add_argument("--out", type=Path, metavar="DIR", help="where to write (default: RUN/figures)")
    parser.add_argument("--fold", help="the fold whose model is shown, such as fold2 or fold2-seed1")
    parser.add_argument(
        "--only",
        action="append",
        default=[],
        metavar="KINDS",
        help="some of removal, features, filters and transforms, with commas between",
    )
    arguments = parser.parse_args(argv)

    from eegdg.diagnostics.draw import draw_figures
    from eegdg.report.wording import printable

    draw_figures(
        arguments.run.expanduser(),
        arguments.out and arguments.out.expanduser(),
        only=[kind for each in arguments.only for kind in each.replace(",", " ").lower().split()],
        fold=arguments.fold,
        say=lambda line: print(printable(line), flush=True),
    )
    return 0
