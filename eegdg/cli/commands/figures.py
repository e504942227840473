"""Draw what a finished run has learned: the bands and regions it relies on, features, filters, transforms."""

import argparse
from pathlib import Path

_KINDS = """\
  removal     removal.svg and removal.csv, over every fold and seed. The bands meet at 4, 8, 13 and 30 Hz.
              The regions are frontal (Fp, AF, F), central (FC, C, CP), temporal (FT, T, TP), parietal (P),
              occipital (PO, O, I), and the channels that have no 10-05 name.
  features    features.svg, for up to 900 trials of up to ten domains, without calibration or adapters.
  filters     filters.svg and patterns.svg. A pattern is the regression of each channel on a filter's
              output. Maps are ranked by how much the predictions change when their source is swapped
              between trials. This needs three channels with 10-05 names.
  transforms  spectra-NAME.svg and covariances-NAME.svg, for each transform of the training trials.

All but removal show one fold, by default the first. A figure that does not apply is skipped."""


def run(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="eegdg figures",
        description=__doc__,
        epilog=_KINDS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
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
