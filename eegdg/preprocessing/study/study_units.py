"""The unit of recordings whose amplitude cannot be that of EEG, where the user gives none."""

from collections.abc import Mapping, Sequence

import numpy as np

from eegdg.core.errors import UserError, listed
from eegdg.preprocessing.study.survey import Survey
from eegdg.recording.voltage import MICROVOLTS, PLAUSIBLE, microvolts_in

#: The microvolts of ordinary EEG, and the factor within which another unit must bring a recording.
_ORDINARY, _NEAR = 15, 20


def inferred_units(surveys: Mapping[str, Sequence[Survey]]) -> dict[str, str]:
    """Return the unit of each subject with implausible recordings that one unit makes like the others."""
    sizes = [one["amplitude"] for own in surveys.values() for one in own]
    plausible = [size for size in sizes if _is_plausible(size)]
    usual = float(np.median(plausible)) if plausible else _ORDINARY
    units = {}
    for subject, own in surveys.items():
        found = {one["name"]: unit for one in own if (unit := _other_unit(one, usual))}
        if not found:
            continue
        # A subject has one `data.unit`, which only a file that states a plausible unit withstands.
        right = [one for one in own if _is_plausible(one["amplitude"]) and not one["unit_stated"]]
        if right or len(set(found.values())) > 1:
            each = listed((f"{name} seems to be in {unit}" for name, unit in found.items()), 4)
            raise UserError(
                f"The recordings of subject {subject} differ in their unit: {each}. Store them in one unit. "
                "If they already are, name it, as in --data.unit=uV."
            )
        units[subject] = next(iter(found.values()))
    return units


def _other_unit(survey: Survey, usual: float) -> str | None:
    if not survey["amplitude"] or _is_plausible(survey["amplitude"]):
        return None
    stored = survey["amplitude"] / microvolts_in(survey["unit"])
    fitting = [unit for unit, size in MICROVOLTS.items() if 1 / _NEAR < stored * size / usual < _NEAR]
    return next((unit for unit in fitting if unit != survey["unit"]), None)


def _is_plausible(microvolts: float) -> bool:
    return PLAUSIBLE[0] <= microvolts <= PLAUSIBLE[1]
