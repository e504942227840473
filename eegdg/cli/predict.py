"""`eegdg predict`."""

import sys
from pathlib import Path
from typing import Any

from eegdg.cli.decoding import (
    add_reading_flags,
    decoder_parser,
    parsed,
    plain_warnings,
    reading_options,
    user_path,
)
from eegdg.core.errors import UserError

_DESCRIPTION = """\
Give the class probabilities of each trial in new recordings.
Files that name no subject count as one session of one person; a pattern with {subject} tells people apart."""


def run(argv: list[str]) -> int:
    parser = decoder_parser("predict", _DESCRIPTION)
    add_reading_flags(parser)
    parser.add_argument("--out", type=user_path, metavar="CSV", help="where to write (default: the screen)")
    parser.add_argument("--subject", default="new", help="the id for files that name none")
    parser.add_argument("--adapt", help="adapters in place of the decoder's own, such as adabn, or '[]'")
    arguments = parser.parse_intermixed_args(argv)
    if arguments.out:
        _check_output(arguments.out)
    options = {**reading_options(arguments), "adapt": parsed(arguments.adapt, "--adapt") or None}
    if arguments.adapt is not None and options["adapt"] in (None, ["none"]):
        options["adapt"] = []

    from eegdg.decoding.decoder import Decoder
    from eegdg.results.spreadsheet import csv_text, write_csv

    with plain_warnings():
        decoder = Decoder.load(arguments.decoder, allow=arguments.allow)
        frame = decoder.predict(arguments.files, subject=arguments.subject, **options)
    if arguments.out:
        write_csv(frame, arguments.out)
        print(f"Wrote {len(frame)} predictions to {arguments.out}")
    else:
        sys.stdout.write(csv_text(frame))
    for line in _pedigree(decoder.info):
        print(line, file=sys.stderr)
    return 0


def _check_output(path: Path) -> None:
    """A slip such as `--out *.edf` must not cost a recording, nor a run its own predictions."""
    if path.is_dir():
        raise UserError(f"--out {path} is a folder. Name a file, such as {path / 'new.csv'}.")
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            if not file.readline(1000).startswith(b"subject,session,run,trial,window,onset,target,"):
                raise UserError(f"{path} exists and is not from `eegdg predict`. Choose another --out.")


def _pedigree(info: dict[str, Any]) -> list[str]:
    lines = ["The decoder was trained on SIMULATED data."] if info["simulated"] else []
    score = info["score"]
    if score and score["metrics"]["accuracy"] is not None:
        lines.append(
            f"In cross-validation its method scored {score['metrics']['accuracy']:.1%} (access: "
            f"{score['access']}, overlap: {score['overlap']}, lookahead: {str(score['lookahead']).lower()})."
        )
    return lines
