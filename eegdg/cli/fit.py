"""`eegdg fit`."""

from eegdg.cli.arguments import ConfigParser, command_line
from eegdg.config.load import to_yaml
from eegdg.executors import worker_pool
from eegdg.runtime.imports import heavy_imports


def run(argv: list[str]) -> int:
    parser = ConfigParser(
        "fit", "Train and score a method: by default the best for the task, on simulated data."
    )
    parser.add_argument(
        "--out", help="the run folder; one that holds this run is continued (default: runs/<time>)"
    )
    parser.add_argument(
        "--print_config", "--print-config", action="store_true", help="print the config and stop"
    )
    arguments, request = parser.parse_request(argv)

    # Workers import torch while this process does.
    with worker_pool.kept(None if arguments.print_config else request.config()):
        with heavy_imports():
            from eegdg.executors.launch import plan_fit

        plan = plan_fit(request)
        if arguments.print_config:
            print(to_yaml(plan.pinned), end="")
            return 0

        from eegdg.cli.summary import print_result
        from eegdg.executors.fit import run_request
        from eegdg.executors.launcher import is_follower

        result = run_request(request, plan, arguments.out, command_line("fit", argv))
        if not is_follower():
            print_result(result)
    return 0
