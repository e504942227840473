"""`eegdg export`."""

from eegdg.cli.decoding import decoder_parser, user_path

_DESCRIPTION = """\
Write a decoder's network as ONNX, and check it in onnxruntime.
A JSON file beside it describes the preprocessing that must come before the network."""


def run(argv: list[str]) -> int:
    parser = decoder_parser("export", _DESCRIPTION)
    parser.add_argument("--out", type=user_path, default="decoder.onnx", help="(default: decoder.onnx)")
    arguments = parser.parse_args(argv)
    out = arguments.out
    if out.is_dir() or not out.suffix:
        out /= "model.onnx"

    from eegdg.decoder.decoder import Decoder
    from eegdg.decoder.storage.to_onnx import output_name

    decoder = Decoder.load(arguments.decoder, allow=arguments.allow)
    difference = decoder.export(out)
    print(f"Wrote {out}, and its preprocessing to {out.with_suffix('.json')}")
    print(f"In onnxruntime its {output_name(decoder)} are within {difference:.0e} of the decoder's.")
    return 0
