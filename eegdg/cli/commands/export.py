"""`eegdg export`."""

import json

from eegdg.cli.decoding import decoder_parser, user_path

_DESCRIPTION = """\
Write a decoder as ONNX, and check it in onnxruntime. A calibrated decoder's graph includes its alignment.
A JSON file beside it describes the filtering and cutting that must come before the graph."""


def run(argv: list[str]) -> int:
    parser = decoder_parser("export", _DESCRIPTION)
    parser.add_argument("--out", type=user_path, default="decoder.onnx", help="(default: decoder.onnx)")
    parser.add_argument(
        "--network_only", action="store_true", help="leave alignment and other preprocessing out of the graph"
    )
    arguments = parser.parse_args(argv)
    out = arguments.out
    if out.is_dir() or not out.suffix:
        out /= "model.onnx"

    from eegdg.decoder.decoder import Decoder

    decoder = Decoder.load(arguments.decoder, allow=arguments.allow)
    difference = decoder.export(out, network_only=arguments.network_only)
    description = json.loads(out.with_suffix(".json").read_bytes())
    steps = "".join(f", then through {step['name']}" for step in description["preprocess"])
    without = "".join(f", without {key}" for key in description["adapters_left_out"])
    print(f"Wrote {out}, and its preprocessing to {out.with_suffix('.json')}")
    print(f"Its input `{description['input']['name']}` is trials that went through the `recipe`{steps}.")
    output = description["output"]["name"]
    print(f"In onnxruntime its {output} are within {difference:.0e} of the decoder's{without}.")
    print("The graph neither repairs bad channels nor abstains: it answers whatever it is given.")
    return 0
