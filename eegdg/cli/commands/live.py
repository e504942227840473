"""`eegdg live`."""

from argparse import Namespace

from eegdg.cli.decoding import (
    add_adapt_flag,
    add_command_flags,
    add_device_flag,
    add_signal_flags,
    check_new_folder,
    chosen_adapters,
    decoder_parser,
    load_decoder,
    parsed,
    positive,
    tell,
    user_path,
)
from eegdg.core.errors import UserError
from eegdg.live import STEP

_DESCRIPTION = """\
Read EEG from Lab Streaming Layer, and publish class probabilities or a value as another stream.
It predicts on a sliding window, or with --markers at each of the decoder's events. Ctrl-C ends it."""


def run(argv: list[str]) -> int:
    arguments = _parse(argv)
    events = parsed(arguments.events, "--events")

    import torch

    from eegdg.config.options import convert
    from eegdg.core.notices import Notice, warn
    from eegdg.decoder.adapters import with_chosen_adapters
    from eegdg.live import loop, lsl
    from eegdg.live.session import Options, Session
    from eegdg.report.in_use import stored_score_lines

    lsl.library()
    options = Options(
        step=arguments.step or (None if arguments.markers else STEP),
        events=convert(
            dict[str, str] | list[str] | None, [events] if isinstance(events, int) else events, "--events"
        ),
        rename=convert(dict[str, str] | None, parsed(arguments.rename, "--rename"), "--rename"),
        interpolate=arguments.interpolate,
        bads=convert(list[str], parsed(arguments.bads, "--bads") or [], "--bads"),
        align_anyway=arguments.align_anyway,
        calibrate=arguments.calibrate or 0,
        save=arguments.save,
        jitter=arguments.jitter,
        threshold=arguments.threshold,
        dwell=arguments.dwell,
        marker_delay=arguments.marker_delay,
    )
    channels = convert(list[str] | None, parsed(arguments.channels, "--channels"), "--channels")
    wiring = loop.Wiring(
        arguments.stream,
        arguments.outlet or f"{arguments.stream}-eegdg",
        arguments.markers,
        arguments.out,
        arguments.seconds,
        arguments.wait,
        {"channels": channels, "sfreq": arguments.sfreq, "unit": arguments.unit},
    )
    torch.set_num_threads(1)  # one window is too little to share
    decoder = load_decoder(arguments)
    if decoder.simulated:
        tell("The decoder was trained on SIMULATED data.")
    for line in stored_score_lines(decoder.score):
        tell(line)
    session = Session(with_chosen_adapters(decoder, chosen_adapters(arguments)), options, tell)
    count = loop.run(session, wiring, tell)
    if arguments.markers:
        session.markers.conclude()
    if session.first is not None:
        text = f"The calibration had {len(session.first)} of {options.calibrate} trials, and was not made."
        warn(Notice("not_calibrated", text))
    unanswered = f" With no answer: {session.stream.unanswered}." if session.stream.unanswered else ""
    where = f" They are in {arguments.out}" if arguments.out else ""
    if left_out := session.markers.clock.left_out:
        warn(Notice("marker_clock", f"Markers that were left out for their time stamps: {left_out}."))
    print(
        f"{count} predictions in {session.seconds:.1f} s of signal. Gaps: {session.gaps}. "
        f"Windows skipped: {session.stream.skipped}.{unanswered}{where}"
    )
    return 0


def _parse(argv: list[str]) -> Namespace:
    parser = decoder_parser("live", _DESCRIPTION)
    add = parser.add_argument
    add("--stream", required=True, metavar="NAME", help="the stream of EEG")
    add("--markers", metavar="NAME", help="a stream of markers to predict at")
    add("--outlet", metavar="NAME", help="the stream of predictions (default: STREAM-eegdg)")
    add("--seconds", type=positive, metavar="N", help="stop after so long")
    add("--out", type=user_path, metavar="CSV", help="a new file for the predictions")
    add(
        "--step",
        type=positive,
        metavar="SECONDS",
        help=f"slide a window, even with markers (default: {STEP})",
    )
    add("--calibrate", type=int, metavar="TRIALS", help="first calibrate on so many trials, with --markers")
    add("--save", type=user_path, metavar="DIR", help="a new folder for the calibrated decoder")
    add("--channels", help="the channels' names in the stream's order, where it states none: C3,Cz,C4")
    add("--bads", help="channels that are bad, and are rebuilt from the others: F3,Cz")
    add("--sfreq", type=positive, metavar="HZ", help="the rate, where none or a wrong one is stated")
    add_command_flags(parser)
    add_signal_flags(parser)
    add_adapt_flag(parser)
    add("--jitter", type=positive, metavar="SECONDS", help="the largest jump in time stamps that is no gap")
    add(
        "--marker_delay",
        type=positive,
        metavar="SECONDS",
        help="how long before or after its sample a marker may arrive (default: 1)",
    )
    add(
        "--wait", type=positive, default=15, metavar="SECONDS", help="for the streams to appear (default: 15)"
    )
    add_device_flag(parser)
    arguments = parser.parse_args(argv)
    if arguments.calibrate is not None and arguments.calibrate < 2:
        raise UserError(
            f"--calibrate cannot be {arguments.calibrate}. It counts trials: 10 or more are advised."
        )
    for flag, needed in (("calibrate", "markers"), ("events", "markers"), ("save", "calibrate")):
        if getattr(arguments, flag) and not getattr(arguments, needed):
            raise UserError(f"--{flag} needs --{needed}.")
    if arguments.save:
        check_new_folder("--save", arguments.save, arguments.decoder)
        if arguments.out and arguments.out.resolve().is_relative_to(arguments.save.resolve()):
            raise UserError(
                f"--out {arguments.out} lies in --save, which is for the decoder. Choose another."
            )
        arguments.save.parent.mkdir(parents=True, exist_ok=True)
    if (out := arguments.out) and out.exists() and (not out.is_file() or out.stat().st_size):
        raise UserError(f"--out {out} exists, and a live session cannot be repeated. Choose a new file.")
    return arguments
