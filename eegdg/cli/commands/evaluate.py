"""`eegdg evaluate`."""

from eegdg.cli.arguments import command_line
from eegdg.cli.decoding import (
    add_adapt_flag,
    add_command_flags,
    add_device_flag,
    add_reading_flags,
    chosen_adapters,
    decoder_parser,
    load_decoder,
    reading_options,
    user_path,
)
from eegdg.runtime.imports import heavy_imports

_DESCRIPTION = """\
Score a decoder on labelled recordings, with the metrics, intervals and report of a run.
With --as_live they go through the code of `eegdg live`, which gives the score in use.
A trial then lasts as long as its event, or for data.window if the event is shorter than a window.
A window's time is that of its end, and a skipped window counts as a guess.
The delay leaves out trials whose command was already on before the cue.
False commands are counted from half a window after a trial until the next cue, and in trials of rest."""


def run(argv: list[str]) -> int:
    parser = decoder_parser("evaluate", _DESCRIPTION)
    add_reading_flags(parser)
    add = parser.add_argument
    add("--out", type=user_path, metavar="DIR", help="a folder for the results (default: a new one in runs/)")
    add("--as_live", "--as-live", action="store_true", help="score the windows of a live session")
    add_command_flags(parser)
    add("--positive", "--data.positive", metavar="CLASS", help="the class whose recall is the sensitivity")
    add_adapt_flag(parser)
    add_device_flag(parser)
    arguments = parser.parse_intermixed_args(argv)

    with heavy_imports():
        from eegdg.cli.summary import print_result
        from eegdg.decoder.adapters import with_chosen_adapters
        from eegdg.evaluation.evaluate import Evaluation, evaluate

    evaluation = Evaluation(
        reading_options(arguments),
        arguments.as_live,
        arguments.threshold,
        arguments.dwell,
        arguments.positive,
        command_line("evaluate", argv),
    )
    decoder = load_decoder(arguments)
    decoder = with_chosen_adapters(decoder, chosen_adapters(arguments))
    print_result(evaluate(decoder, arguments.files, arguments.out, evaluation))
    return 0
