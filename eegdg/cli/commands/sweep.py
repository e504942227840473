"""`eegdg sweep`."""

from pathlib import Path
from typing import Any

from eegdg.cli.arguments import ConfigParser, command_line
from eegdg.config.load import load_config
from eegdg.core.errors import unknown
from eegdg.study.sweep.space import Space, axes_of, fixed_settings, read_file, read_flag

_DESCRIPTION = """\
Train a candidate for each setting, choose one per fold on validation data, and score the test set once.

  eegdg sweep --config methods/covmix --over 'transforms.covmix.alpha_max=[0.3, 0.7, 1]' --out runs/alpha
  eegdg sweep --over 'optimizer.lr=log_uniform(1e-3, 0.1)' --over model.members=1,3 --samples=8"""


def run(argv: list[str]) -> int:
    parser = _parser()
    arguments, overrides = parser.parse_with_keys(argv)
    sources = [fixed_settings(source) for source in arguments.config]
    load_config(sources, overrides)  # so that a mistake in it is not blamed on a candidate
    space, metric = _search(arguments)

    from eegdg.report.warning_lines import warning_lines
    from eegdg.report.wording import counted, printable
    from eegdg.run.plan import loading_once
    from eegdg.study.sweep.candidates import make_candidates

    with loading_once():
        candidates = make_candidates(sources, overrides, space, arguments.dry_run)
    if arguments.dry_run:
        print(*(printable(f"{each.id}  {each}") for each in candidates), sep="\n")
        print(f"{counted(len(candidates), 'candidate')}, each trained on every fold and seed.")
        return 0

    from eegdg.cli.summary import print_result
    from eegdg.fitting import run_folder
    from eegdg.results.result import Result
    from eegdg.study.sweep.page import PAGE
    from eegdg.study.sweep.run_sweep import Sweep, run_sweep

    sweep = Sweep(
        space=space,
        candidates=candidates,
        metric=metric,
        skip_failed=arguments.skip_failed,
        test_curves=arguments.test_curves,
    )
    outcome = run_sweep(sweep, run_folder(arguments.out), command_line("sweep", argv))
    if outcome is None:
        return 0
    if outcome.choices:
        print_result(Result(outcome.folder))
    else:
        print(*warning_lines(outcome.notices), sep="\n")
    print(f"Candidates and curves: {outcome.folder / PAGE}")
    return 0


def _parser() -> ConfigParser:
    parser = ConfigParser("sweep", _DESCRIPTION)
    add = parser.add_argument
    add(
        "--over",
        action="append",
        default=[],
        metavar="KEY=VALUES",
        help="a config key, or `config`, with a list, uniform(LOW, HIGH) or log_uniform(LOW, HIGH)",
    )
    add("--space", type=Path, metavar="FILE", help="YAML with over, samples, search_seed and metric")
    add("--samples", metavar="N", help="draw this many candidates at random (default: the whole grid)")
    add("--search_seed", "--search-seed", metavar="N", help="the seed of those draws (default: 0)")
    add("--metric", help="the validation metric that chooses (default: the headline)")
    add("--out", help="the run folder; one that holds this sweep is continued (default: runs/<time>)")
    switches = {
        "test_curves": "also draw the curves on test trials; with no validation trials, do only that",
        "skip_failed": "choose among the candidates that trained, if some fail",
        "dry_run": "check and list the candidates, and stop",
    }
    for name, text in switches.items():
        add(f"--{name}", f"--{name.replace('_', '-')}", action="store_true", help=text)
    return parser


def _search(arguments: Any) -> tuple[Space, str]:
    """Return the space and the metric from the sweep's file, with the flags laid on top."""
    from pydantic import NonNegativeInt, PositiveInt

    from eegdg.config.options import convert
    from eegdg.core.targets.metrics import BUILT_IN_METRICS

    options = read_file(arguments.space.expanduser()) if arguments.space else {}
    given = {key: value for key, value in options.items() if value is not None}
    for key in ("samples", "search_seed", "metric"):
        if getattr(arguments, key) is not None:
            given[key] = getattr(arguments, key)
    metric = str(given.get("metric", "auto")).strip().lower()
    if metric not in ("auto", *BUILT_IN_METRICS):
        raise unknown("metric", metric, BUILT_IN_METRICS)
    axes = {**options.get("over", {}), **axes_of([read_flag(word) for word in arguments.over])}
    samples = convert(PositiveInt, given["samples"], "samples") if "samples" in given else None
    return Space(axes, samples, convert(NonNegativeInt, given.get("search_seed", 0), "search_seed")), metric
