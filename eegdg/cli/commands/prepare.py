"""`eegdg prepare`."""

import math

from eegdg.cli.arguments import ConfigParser


def run(argv: list[str]) -> int:
    description = "Download and preprocess a config's data into the cache, so that `fit` needs no network."
    _, request = ConfigParser("prepare", description).parse_request(argv)

    from eegdg.core.notices import NOTES, as_notice
    from eegdg.report.warning_lines import warning_lines
    from eegdg.report.wording import printable
    from eegdg.run.choices import config_for_data
    from eegdg.run.plan import data_module, load_trials, loading_once
    from eegdg.runtime.private_cache import named_folder

    with loading_once():
        config = config_for_data(request)
        trials = load_trials(config)
    notes = [notice for notice in trials.warnings if as_notice(notice).kind in NOTES]
    for note in notes:
        print(printable(f"Note: {note}"))
    for line in warning_lines(notice for notice in trials.warnings if notice not in notes):
        print(line)
    megabytes = 4 * math.prod(trials.x.shape) / 1e6
    print(
        f"Ready: {len(trials)} trials of {trials.table['subject'].nunique()} subjects ({megabytes:,.1f} MB). "
        f"The cache is {named_folder(data_module(config).cache)}"
    )
    return 0
