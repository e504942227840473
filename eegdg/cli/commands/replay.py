"""`eegdg replay`."""

from eegdg.cli.arguments import Parser
from eegdg.cli.decoding import add_layout_flag, parsed, positive, tell

_DESCRIPTION = """\
Play a recording over Lab Streaming Layer, as an amplifier would send it.
It waits for a listener, such as `eegdg live`, and plays once."""


def run(argv: list[str]) -> int:
    parser = Parser("replay", _DESCRIPTION)
    add = parser.add_argument
    add("file", metavar="FILE", help="a continuous recording, in any format that eegdg reads")
    add("--stream", required=True, metavar="NAME", help="a name for the stream of signal")
    add("--markers", metavar="NAME", help="also send its events, as a stream of this name")
    add("--speed", type=positive, default=1, help="how many times as fast as it was recorded (default: 1)")
    add("--unit", "--data.unit", help="the unit of the numbers, where none or a wrong one is stated")
    add_layout_flag(parser)
    arguments = parser.parse_args(argv)

    from eegdg.live import lsl, replay
    from eegdg.live.stopping import stop_signals

    lsl.library()
    recording = replay.read(arguments.file, arguments.unit, parsed(arguments.layout, "--layout"))
    with stop_signals() as stopped:
        seconds = replay.play(recording, arguments.stream, arguments.markers, stopped, tell, arguments.speed)
    print(f"Sent {seconds:.1f} s of signal.")
    return 0
