"""`eegdg calibrate`."""

from typing import Any

from eegdg.cli.decoding import (
    add_device_flag,
    add_reading_flags,
    decoder_parser,
    plain_warnings,
    reading_options,
    user_path,
)
from eegdg.core.errors import UserError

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
    add("--epochs", type=int, help="the most epochs of fine-tuning (default: 30)")
    add("--lr", type=float, help="Adam's learning rate (default: 0.001)")
    arguments = parser.parse_intermixed_args(argv)
    out = arguments.out
    if out.resolve().is_relative_to(arguments.decoder.resolve()):
        raise UserError(f"--out {out} would change the decoder that it starts from. Choose another folder.")
    if out.is_file() or (out.is_dir() and any(out.iterdir())):
        raise UserError(f"--out {out} exists. Choose a new folder.")
    tuning = {key: value for key in ("epochs", "lr") if (value := getattr(arguments, key)) is not None}

    from eegdg.decoding.decoder import Decoder

    with plain_warnings():
        decoder = Decoder.load(arguments.decoder, allow=arguments.allow, device=arguments.device)
        personal = decoder.calibrate(
            arguments.files, labels=not arguments.no_labels, **tuning, **reading_options(arguments)
        )
    personal.save(out)
    print(*_account(personal.info["calibration"]), f"Decoder: {out}", sep="\n")
    return 0


def _account(record: dict[str, Any]) -> list[str]:
    lines = [f"Fitted the alignment reference on {record['trials']} trials."] if record["aligned"] else []
    tuning = record["tuning"]
    if tuning and tuning["epoch"]:
        lines.append(
            f"Fine-tuned on {tuning['trials']} trials for {tuning['epoch']} epochs. The loss on "
            f"{tuning['held_out']} held-out trials, which chose that epoch, fell from "
            f"{tuning['before']['loss']:.3f} to {tuning['after']['loss']:.3f}."
        )
    elif tuning:
        lines.append(f"Fine-tuning did not help on {tuning['held_out']} held-out trials: the weights stay.")
    return lines
