"""Sizes well above real use, past which data is refused before it is read."""

from eegdg.core.errors import UserError

CHANNELS = 2048
RATE = 100_000
TRIALS = 10_000_000
TRIAL_SAMPLES = 1_000_000
#: Numbers in one recording, or in one subject's trials: 16 GB as float32.
VALUES = 4_000_000_000
TABLE_BYTES = 100_000_000
#: As many as a spreadsheet holds.
TABLE_ROWS, TABLE_COLUMNS = 1_048_576, 16_384


def check_size(what: str, size: float, limit: int, fix: str) -> None:
    if size > limit:
        raise UserError(f"{what}: {size:,.0f} is over the limit of {limit:,}. {fix}")


def check_table(name: object, text: str) -> None:
    """Refuse a table by its line breaks and the separators of its first lines, before it is split."""
    check_size(f"Rows in {name}", max(map(text.count, "\r\n")), TABLE_ROWS, "Is it a table?")
    first_lines = text[:1_000_000].splitlines()[:50]
    separators = max((line.count(mark) for line in first_lines for mark in ",;\t|"), default=0)
    check_size(f"Columns in {name}", separators + 1, TABLE_COLUMNS, "Is it a table?")


def check_recording(name: str, n_channels: int, n_samples: int, sfreq: float) -> None:
    check_size(f"Channels in {name}", n_channels, CHANNELS, "Check that time is the last axis.")
    check_size(f"Values in {name}", n_channels * n_samples, VALUES, "Split it into runs.")
    if not 0 < sfreq <= RATE:
        raise UserError(f"{name} gives a rate of {sfreq:g} Hz. It must be above 0 and at most {RATE:,}.")
