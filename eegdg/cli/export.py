"""`eegdg export`."""

from eegdg.cli.decoding import decoder_parser, plain_warnings, user_path

_DESCRIPTION = """\
Write a decoder's network as ONNX, and check it in onnxruntime.
A JSON file beside it describes the preprocessing that must come before the network."""


def run(argv: list[str]) -> int:
    parser = decoder_parser("export", _DESCRIPTION)
    parser.add_argument("--out", type=user_path, default="decoder.onnx", help="(default: decoder.onnx)")
    arguments = parser.parse_args(argv)
    out = (
        arguments.out if arguments.out.suffix and not arguments.out.is_dir() else arguments.out / "model.onnx"
    )

    from eegdg.decoder.decoder import Decoder

    with plain_warnings():
        difference = Decoder.load(arguments.decoder, allow=arguments.allow).export(out)
    print(f"Wrote {out}, and its preprocessing to {out.with_suffix('.json')}")
    print(f"In onnxruntime its probabilities are within {difference:.0e} of the decoder's.")
    return 0
