"""`eegdg fit`."""

from contextlib import nullcontext

from eegdg.cli.arguments import ConfigParser, command_line
from eegdg.config.load import to_yaml
from eegdg.executors.processes import early_workers, processes_for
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

    with nullcontext() if arguments.print_config else early_workers(request.config()):
        with heavy_imports():
            from eegdg.executors.launch import plan_fit

        plan = plan_fit(request)
        if arguments.print_config:
            print(to_yaml(plan.pinned), end="")
            return 0

        from eegdg.cli.summary import print_result
        from eegdg.fitting import run_folder, run_request
        from eegdg.results.result import Result

        with processes_for(plan.config, run_folder(arguments.out)) as (folder, leads):
            if leads:
                run_request(request, plan, folder, command_line("fit", argv))
    if leads:
        print_result(Result(folder))
    return 0
