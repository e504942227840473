"""`eegdg calibrate`."""

from eegdg.cli.decoding import (
    add_device_flag,
    add_reading_flags,
    check_new_folder,
    decoder_parser,
    load_decoder,
    reading_options,
    user_path,
)
from eegdg.runtime.imports import heavy_imports

_DESCRIPTION = """\
Make a personal decoder from a short recording of one person.
It fits the alignment reference. With labelled trials it also fine-tunes, as far as held-out trials gain."""


def run(argv: list[str]) -> int:
    parser = decoder_parser("calibrate", _DESCRIPTION)
    add_reading_flags(parser)
    add_device_flag(parser)
    add = parser.add_argument
    add("--out", type=user_path, required=True, metavar="DIR", help="a new folder for the personal decoder")
    add("--no_labels", "--no-labels", action="store_true", help="fit the alignment reference alone")
    add("--epochs", type=int, help="the most epochs of fine-tuning (default: as in the decoder's run, or 30)")
    add("--lr", type=float, help="the learning rate (default: as in the decoder's run, or 0.001)")
    arguments = parser.parse_intermixed_args(argv)
    out = arguments.out
    check_new_folder("--out", out, arguments.decoder)
    tuning = {"labels": not arguments.no_labels, "epochs": arguments.epochs, "lr": arguments.lr}

    with heavy_imports():
        from eegdg.decoder.calibration import account

    decoder = load_decoder(arguments)
    personal = decoder.calibrate(arguments.files, **tuning, **reading_options(arguments))
    personal.save(out)
    print(*account(personal.info["calibration"]), f"Decoder: {out}", sep="\n")
    return 0
