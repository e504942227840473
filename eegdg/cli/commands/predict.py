"""`eegdg predict`."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from eegdg.cli.decoding import (
    add_adapt_flag,
    add_device_flag,
    add_reading_flags,
    chosen_adapters,
    decoder_parser,
    load_decoder,
    reading_options,
    user_path,
)
from eegdg.core.errors import UserError
from eegdg.core.notices import collected
from eegdg.runtime.files import atomic, write_output
from eegdg.runtime.imports import heavy_imports

_DESCRIPTION = """\
Give the class probabilities, or the value, of each trial in new recordings.
Where they have labels, it prints the score on them. A diagnosis gets one answer for each person.
People are told apart by a pattern with {subject}, or by file names like those of training.
Other files count as one person's. Each .npz file is a person, and files whose signals differ as people's do
are aligned one by one if they have enough trials.
With a fold's decoder, give --subject if the run aligned that person on training or calibration trials.
--out replaces only an earlier output that you have not changed."""


def run(argv: list[str]) -> int:
    parser = decoder_parser("predict", _DESCRIPTION)
    add_reading_flags(parser)
    add_device_flag(parser)
    parser.add_argument("--out", type=user_path, metavar="CSV", help="where to write (default: the screen)")
    add_adapt_flag(parser)
    parser.add_argument(
        "--embeddings", type=user_path, metavar="FILE", help="also write the (trial, feature) array, as .npy"
    )
    arguments = parser.parse_intermixed_args(argv)
    if arguments.out:
        _check_output(arguments.out)
    if arguments.embeddings:
        _check_embeddings(arguments.embeddings, arguments.out)
    options, adapt = reading_options(arguments), chosen_adapters(arguments)

    with heavy_imports():
        from eegdg.cli.prediction_summary import print_summary
        from eegdg.cli.task_summaries import write_summaries, write_table
        from eegdg.decoder.adapters import with_chosen_adapters
        from eegdg.evaluation.at_hand import answers_of_people, predict_noting
        from eegdg.evaluation.labels import judges_people
        from eegdg.results.spreadsheet import csv_text

    decoder = with_chosen_adapters(load_decoder(arguments), adapt)
    frame, read = predict_noting(decoder, arguments.files, **options)
    people = answers_of_people(decoder, frame, read.names) if judges_people(decoder) else None
    if arguments.out:
        write_output(arguments.out, csv_text(frame).encode(errors="backslashreplace"))
        print(f"Wrote {len(frame)} predictions to {arguments.out}")
        write_summaries(decoder.task, frame, arguments.out, arguments.allow)
        if people is not None:
            write_table("people", people, arguments.out)
    else:
        sys.stdout.write(csv_text(frame))
    if arguments.embeddings:
        _write_embeddings(decoder, arguments, options)
    print_summary(decoder, frame, read.sources, people)
    return 0


def _check_output(path: Path) -> None:
    """Refuse to replace another kind of file: a slip such as `--out *.edf` must not cost a recording."""
    if path.is_dir():
        raise UserError(f"--out {path} is a folder. Name a file, such as {path / 'new.csv'}.")
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            if not file.readline(1000).startswith(b"subject,session,run,trial,window,onset,target,"):
                raise UserError(f"{path} exists and is not from `eegdg predict`. Choose another --out.")


def _check_embeddings(path: Path, out: Path | None) -> None:
    """Refuse to replace any file: an array that is already there could be someone's data."""
    if path.suffix != ".npy" or path == out:
        raise UserError(f"--embeddings {path} must be a file of its own whose name ends in .npy.")
    if path.exists():
        raise UserError(f"{path} exists. Delete it, or choose another --embeddings.")


def _write_embeddings(decoder: Any, arguments: Namespace, options: dict[str, Any]) -> None:
    import numpy as np

    with collected():  # `predict` has given the same notices
        features = decoder.embed(arguments.files, **options)
    with atomic(arguments.embeddings) as partial, partial.open("wb") as file:
        np.save(file, features)
    print(f"Wrote features of shape {features.shape} to {arguments.embeddings}", file=sys.stderr)
