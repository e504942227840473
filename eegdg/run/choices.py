"""What `fit` decides where the user has not: the task, the method, and whether anyone validates."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from eegdg.config.load import BROADBAND, FEATURES, RECOMMENDED, Request
from eegdg.config.merge import Config, spelling
from eegdg.config.options import options_of, prototype
from eegdg.config.registry import resolve
from eegdg.core.errors import UserError
from eegdg.core.trials import Trials
from eegdg.method.compatibility import reads_validation
from eegdg.preprocessing.study.task_hints import TASKS, apparent_task
from eegdg.recording.recipe import DEFAULT_WINDOW
from eegdg.run.plan import Plan, load_trials, make_plan


def plan_request(request: Request, default_method: str = RECOMMENDED) -> Plan:
    """Plan a run as far as that is possible before its data loads."""
    plan = make_plan(request.config(default_method))
    if not request.chooses_method:
        note = f"No method was chosen, so this run trains the default: {plan.method_name}."
        plan = replace(plan, notes=(note, *plan.notes))
    return _without_idle_validation(plan)


def plan_for_data(request: Request, plan: Plan) -> tuple[Plan, Trials]:
    """Load the trials of `plan`, which is that of `request`, and plan again where they call for it."""
    try:
        trials = load_trials(plan.config, plan.data)
    except UserError:
        # A task knows which events are trials, or that a recording has one label.
        for task in TASKS if _may_choose_task(request, plan) else ():
            if found := _as_task(request, task):
                return found
        raise
    apparent = None if request.chooses_task else apparent_task(trials)
    if apparent and (found := _as_task(request, apparent.task)):
        return found
    if not request.chooses_method and default_method_for(trials) != RECOMMENDED:
        plan = plan_request(request, default_method_for(trials))
    return plan, trials


def default_method_for(trials: Trials) -> str:
    """Return the config of the best method that can take these trials."""
    if len(trials.x.shape) == 2:
        return FEATURES
    return RECOMMENDED if trials.sfreq else BROADBAND


def _may_choose_task(request: Request, plan: Plan) -> bool:
    """Only the user's own files are read differently under a task."""
    return not request.chooses_task and plan.data.name == "files"


def _as_task(request: Request, task: str) -> tuple[Plan, Trials] | None:
    """Return the plan and the trials under `task`, if its settings fit and the trials plainly are of it."""
    for candidate in _forms(request, task):
        with suppress(UserError):
            plan = plan_request(candidate)
            trials = load_trials(plan.config, plan.data)
            apparent = apparent_task(trials)
            if apparent and apparent.task == task and trials.sfreq:
                note = f"{apparent.evidence} So this run uses tasks/{task}; --task=imagery would not."
                return replace(plan, notes=(note, *plan.notes)), trials
    return None


def _forms(request: Request, task: str) -> Iterator[Request]:
    """Yield the request on the task's config, and then on that config with the data's own trials."""
    # A method that names no model trains the base's network, and not the task's own model.
    under = [f"tasks/{task}", *(["methods/erm"] if request.chooses_method else [])]
    yield request.on(*under)
    if Request.read(under).config()["data"].get("sliding"):
        yield request.on(*under, {"data": {"window": DEFAULT_WINDOW, "sliding": None}})


def _without_idle_validation(plan: Plan) -> Plan:
    """Let the validation trials train, where the user asked for none and nothing is chosen on them."""
    section = plan.config["protocol"]
    option = options_of(resolve("protocols", plan.protocol.name)).get("validation")
    asked = spelling("validation", section) in section
    if asked or option is None or option.default != "auto" or reads_validation(plan.method):
        return plan
    protocol = replace(plan.protocol, options={**plan.protocol.options, "validation": 0})
    try:
        prototype(protocol)
    except UserError:  # another option, such as a split in three, asks for a validation part
        return plan
    config: Config = {**plan.config, "protocol": {**section, "validation": 0}}
    return replace(plan, config=config, protocol=protocol)
