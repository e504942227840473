"""What `fit` decides where the user has not: the task, the method, and whether anyone validates."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from eegdg.config.load import BROADBAND, FEATURES, RECOMMENDED, Request
from eegdg.config.merge import Config, spelling
from eegdg.config.options import options_of, prototype
from eegdg.config.registry import resolve
from eegdg.config.tasks import PREFIX, Choice, apparent_task, implied_task, installed_tasks, task_named
from eegdg.core.covariates import CovariateError
from eegdg.core.errors import UserError
from eegdg.core.notices import Notice, Notices, collected, warn
from eegdg.core.task import defines
from eegdg.core.trials import Trials
from eegdg.method.compatibility import reads_validation
from eegdg.recording.recipe import DEFAULT_WINDOW
from eegdg.run.plan import Plan, load_trials, make_plan
from eegdg.run.task_hints import other_tasks

#: Laid on a task that slides windows over long stretches, for data that has short trials of its own.
_OWN_TRIALS = {"data": {"window": DEFAULT_WINDOW, "sliding": None}}


class _Loaded(NamedTuple):
    """A plan with its trials, and the notices of loading them, which count only if the plan is used."""

    plan: Plan
    trials: Trials
    notices: Notices


def plan_request(request: Request, default_method: str = RECOMMENDED) -> Plan:
    """Plan a run as far as that is possible before its data loads."""
    plan = make_plan(request.config(default_method))
    if plan.config["task"] and not request.chooses_task:
        plan = _noting(plan, implied_task(plan.config))
    elif not request.chooses_method:
        note = f"No method was chosen, so this run trains the default: {plan.method_name}."
        plan = replace(plan, notes=(Notice("chosen", note), *plan.notes))
    return _without_idle_validation(plan)


def plan_for_data(request: Request, plan: Plan) -> tuple[Plan, Trials]:
    """Load the trials of `plan`, which is that of `request`, and plan again where they call for it."""
    try:
        loaded = _load(plan)
    except UserError as error:
        other = _read_otherwise(request, plan)
        if other is None:
            if lacking := _lacking_option(plan):
                raise UserError(f"{lacking} Without it: {error}") from None
            raise
        loaded = other
    else:
        loaded = _suited_to_data(request, loaded)
    lacking = _lacking_option(loaded.plan)
    if lacking and not task_named(loaded.plan.config["task"]).looks_like(loaded.trials):
        raise UserError(lacking)
    for notice in loaded.notices:
        warn(notice)
    return loaded.plan, loaded.trials


def config_for_data(request: Request, default_method: str | None = RECOMMENDED) -> Config:
    """Return the request's config, without its task's sliding windows if the trials are too short for them.

    This serves the commands that choose no task from the data. It loads trials only under a task that slides.
    """
    config = request.config(default_method)
    if config["task"] and _slides(config["task"]) and not request.sets("data.sliding") and not _loads(config):
        with_own_trials = request.on(PREFIX + config["task"], _OWN_TRIALS).config(default_method)
        if _loads(with_own_trials):
            return with_own_trials
    return config


def default_method_for(trials: Trials) -> str:
    """Return the config of the best method that can take these trials. For a value, its task has it."""
    if not trials.classes and (apparent := apparent_task(trials)):
        return PREFIX + apparent.task
    if len(trials.x.shape) == 2:
        return FEATURES
    return RECOMMENDED if trials.sfreq else BROADBAND


def _lacking_option(plan: Plan) -> str | None:
    """Say so if the plan's task goes with an option of the dataset that is not set."""
    task = plan.config["task"]
    known = options_of(resolve("datasets", plan.data.name))
    keys = [key for key in task_named(task).chosen_by if key in known]
    if not keys or any(plan.data.options.get(key) is not None for key in keys):
        return None
    return f"{PREFIX}{task} needs data.{keys[0]} for this data. Set it, as in --data.{keys[0]}=NAME."


def _load(plan: Plan) -> _Loaded:
    with collected() as notices:
        trials = load_trials(plan.config, plan.data)
    return _Loaded(plan, trials, notices)


def _loads(config: Config) -> bool:
    try:
        with collected():
            load_trials(config)
    except UserError:
        return False
    return True


def _attempt(request: Request) -> _Loaded | None:
    """Plan and load a request, or return None if its settings do not fit each other or the data."""
    try:
        return _load(plan_request(request))
    except CovariateError:
        raise
    except UserError:
        return None


def _suited_to_data(request: Request, loaded: _Loaded) -> _Loaded:
    """Change to the task that the trials look like, or else to a default method that can take them."""
    if not (request.chooses_task or loaded.plan.config["task"]):
        apparent = apparent_task(loaded.trials)
        found = _as_task(request, apparent.task) if apparent else None
        if found:
            return found
    method = None if request.chooses_method else default_method_for(loaded.trials)
    if method in (FEATURES, BROADBAND):
        return loaded._replace(plan=plan_request(request, method))
    return loaded


def _read_otherwise(request: Request, plan: Plan) -> _Loaded | None:
    """Look for another way to read data that gave no trials under `plan`."""
    if task := plan.config["task"]:
        if not _slides(task) or request.sets("data.sliding"):
            return None
        found = _attempt(request.on(PREFIX + task, _OWN_TRIALS))
        if found and not request.chooses_task:
            return found._replace(plan=_noting(found.plan, implied_task(plan.config)))
        return found
    if request.chooses_task or plan.data.name != "files":
        return None
    # A task may know which events are trials, or that a recording has its person's label.
    for name, candidate in installed_tasks().items():
        if (candidate.labels_people or defines(candidate, "events")) and (found := _as_task(request, name)):
            return found
    return None


def _as_task(request: Request, task: str) -> _Loaded | None:
    """Load the request under `task`, if its settings fit and the trials plainly belong to it."""
    for candidate in _forms(request, task):
        found = _attempt(candidate)
        apparent = apparent_task(found.trials) if found else None
        if found and apparent and apparent.task == task:
            return found._replace(plan=_noting(found.plan, apparent))
    return None


def _forms(request: Request, task: str) -> Iterator[Request]:
    """Yield the request on the task's config, and then on that config with the data's own trials."""
    under = [PREFIX + task]
    if request.chooses_method:
        under.append("methods/erm")  # a method that names no model trains the base's network
    yield request.on(*under)
    if _slides(task):
        yield request.on(*under, _OWN_TRIALS)


def _slides(task: str) -> bool:
    return bool(Request.read([PREFIX + task]).config()["data"].get("sliding"))


def _noting(plan: Plan, choice: Choice | None) -> Plan:
    """Add the note that says why the plan has a task that the user did not name."""
    if choice is None:
        return plan
    note = f"{choice.reason} So this run uses {PREFIX}{choice.task}; {other_tasks(choice.task)}"
    return replace(plan, notes=(Notice("chosen", note), *plan.notes))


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
