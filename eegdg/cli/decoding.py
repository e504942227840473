"""What the commands that take a decoder share: their flags."""

import argparse
import sys
from pathlib import Path
from typing import Any

from eegdg.cli.arguments import Parser, value_of
from eegdg.core.errors import UserError
from eegdg.runtime.imports import heavy_imports


def user_path(text: str) -> Path:
    return Path(text).expanduser()


def decoder_parser(command: str, description: str) -> Parser:
    parser = Parser(command, description)
    parser.add_argument("decoder", type=user_path, metavar="DECODER", help="such as runs/mine/decoder")
    parser.add_argument(
        "--allow",
        action="append",
        default=[],
        metavar="MODULE",
        help="a module that the decoder's module:Class plugins may import",
    )
    return parser


def add_reading_flags(parser: Parser) -> None:
    add = parser.add_argument
    add(
        "files",
        nargs="+",
        metavar="FILE",
        help="recordings, a pattern, a folder or a table, as for data.path",
    )
    add("--step", type=float, metavar="SECONDS", help="take a window this often, in place of the events")
    add("--subject", help="take the files that name no subject for one session of this person")
    add(
        "--annotations",
        "--data.annotations",
        help="a file of events for each recording, as a pattern: 'night/{subject}-Hypnogram.edf'",
    )
    add_signal_flags(parser)
    add_layout_flag(parser)


def add_signal_flags(parser: Parser) -> None:
    add = parser.add_argument
    add(
        "--events",
        "--data.events",
        help="other events than in training: '{T1: left, T2: right}', or '[cue]' for no labels",
    )
    add("--rename", "--data.rename", help="new names for channels: '{E1: C3}'")
    add("--interpolate", action="store_true", help="rebuild missing or bad channels, however many")
    add(
        "--clean",
        "--data.clean",
        type=str.lower,
        choices=["auto", "true", "false"],
        default="auto",
        help="with false, look for no faulty channel, and answer every trial",
    )
    add("--unit", "--data.unit", help="the unit of the numbers, where none or a wrong one is stated")
    add(
        "--align_anyway",
        "--align-anyway",
        action="store_true",
        help="go on where the alignment seems to lack a class, or to mix people",
    )


def add_command_flags(parser: Parser) -> None:
    add = parser.add_argument
    add("--threshold", type=float, metavar="P", help="the probability from which a class is a command")
    add("--dwell", type=float, metavar="SECONDS", help="how long a class must hold before it is a command")


def add_layout_flag(parser: Parser) -> None:
    parser.add_argument(
        "--layout",
        "--data.layout",
        help="where a MATLAB, XDF or text file keeps its signal, events and rate: '{sfreq: 250}'",
    )


def add_device_flag(parser: Parser) -> None:
    parser.add_argument(
        "--device", default="cpu", help="where the networks run: cpu (default), cuda, mps, auto"
    )


def load_decoder(arguments: argparse.Namespace) -> Any:
    """Open the decoder as --allow, --device and --clean say."""
    with heavy_imports():
        from eegdg.decoder.decoder import Decoder

    decoder = Decoder.load(arguments.decoder, allow=arguments.allow, device=arguments.device)
    return decoder.without_cleaning() if arguments.clean == "false" else decoder


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those flags, as arguments of the Decoder."""
    return {
        "step": arguments.step,
        "events": parsed(arguments.events, "--events"),
        "rename": parsed(arguments.rename, "--rename"),
        "interpolate": arguments.interpolate,
        "unit": arguments.unit,
        "layout": parsed(arguments.layout, "--layout"),
        "annotations": arguments.annotations,
        "subject": arguments.subject,
        "align_anyway": arguments.align_anyway,
    }


def parsed(word: str | None, flag: str) -> Any:
    """A YAML value. Names with commas between are a list."""
    value = None if word is None else value_of(word, flag)
    return [name.strip() for name in value.split(",")] if isinstance(value, str) else value


def add_adapt_flag(parser: Parser) -> None:
    parser.add_argument("--adapt", help="adapters in place of the decoder's own, such as adabn, or '[]'")


def chosen_adapters(arguments: argparse.Namespace) -> Any:
    if arguments.adapt is None:
        return None
    choice = parsed(arguments.adapt, "--adapt")
    return [] if not choice or choice == ["none"] else choice


def tell(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def check_new_folder(flag: str, out: Path, decoder: Path) -> None:
    """Refuse a place for a personal decoder that holds anything."""
    if out.resolve().is_relative_to(decoder.resolve()):
        raise UserError(f"{flag} {out} would change the decoder that it starts from. Choose another folder.")
    if out.is_file() or (out.is_dir() and any(out.iterdir())):
        raise UserError(f"{flag} {out} exists. Choose a new folder.")


def positive(text: str) -> float:
    if not 0 < (value := float(text)) < float("inf"):
        raise argparse.ArgumentTypeError(f"{text} is not a number above 0")
    return value
