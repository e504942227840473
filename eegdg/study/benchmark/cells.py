"""Lay a study out as cells: each method on each dataset, with its ablations and learning curves."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from eegdg.config.load import Request
from eegdg.config.merge import Config
from eegdg.config.options import options_of
from eegdg.config.registry import resolve
from eegdg.core.errors import UserError
from eegdg.core.notices import collected
from eegdg.executors.launch import plan_fit, plan_launch
from eegdg.run.choices import plan_for_data
from eegdg.run.plan import loading_once
from eegdg.runtime.files import safe_name
from eegdg.study.benchmark.cell_runs import CellRun, open_cell_run
from eegdg.study.benchmark.study_file import Entry, Study, check_same_folds
from eegdg.study.benchmark.variants import Change, Point, ablations, curve_points
from eegdg.study.sweep.candidates import Candidate, configs_of
from eegdg.study.sweep.space import CONFIG, Settings, Space

CELLS = "cells"
#: The most runs that a study may have.
MOST_CELLS = 5000


@dataclass(eq=False, kw_only=True)
class Cell:
    """One method on one dataset.

    whole: for an ablation, the method that it lacks a part of.
    point: its place on a learning curve, if it has one.
    run: None if the method does not fit the dataset, and `unfit` then says why.
    """

    dataset: str
    method: str
    whole: str | None = None
    point: Point | None = None
    run: CellRun | None = None
    unfit: str = ""

    @property
    def label(self) -> str:
        """The method's name, with the place on a curve."""
        if self.point is None:
            return self.method
        draw = f" draw {self.point.draw + 1}" if self.point.curve == "train_subjects" else ""
        return f"{self.method} {self.point.curve} {self.point.amount}{draw}"

    @property
    def failed(self) -> bool:
        """Whether a job crashed. A refusal only shows that the method does not fit the dataset."""
        return bool(self.run and any(not failure.mistake for failure in self.run.failures.values()))

    @property
    def reason(self) -> str:
        """Why the cell has no score, or nothing if all its jobs have finished."""
        if self.run is None:
            return self.unfit
        for job, failure in self.run.failures.items():
            return failure.message if failure.mistake else f"Job {job.name} failed: {failure.message}"
        return "" if self.run.is_trained else "It has not finished."


def check_entries(study: Study) -> None:
    """Refuse a mistake in the study before any data loads. A method that suits some dataset has none."""
    points = len(study.curves.train_subjects) * study.curves.draws + len(study.curves.calibration)
    count = len(study.datasets) * len(study.methods) * (1 + points)
    if count > MOST_CELLS:
        raise UserError(f"The study has {count:,} cells, and the most is {MOST_CELLS:,}. Split it up.")
    for dataset in study.datasets:
        if refusal := _refusal(study.request(dataset)):
            raise UserError(f"datasets.{dataset.name}: {refusal}")
    for method in study.methods:
        for dataset in study.datasets:
            if not method.only or dataset.name in method.only:
                check_same_folds(
                    method, study.request(dataset, method).merged(), study.request(dataset).merged()
                )
        requests = [study.request(None, method), *(study.request(each, method) for each in study.datasets)]
        settings = study.space(method).settings()[0]
        if all(_refusal(_with_settings(request, settings)) for request in requests):
            raise UserError(f"methods.{method.name}: {_refusal(_with_settings(requests[1], settings))}")


def plan_cells(study: Study, folder: Path) -> list[Cell]:
    """Load each dataset once, and return all cells with their runs. Nothing is written in `folder`."""
    stored = {path.name.rpartition("-")[2]: path for path in sorted(folder.glob(f"{CELLS}/*/*-*"))}
    cells: list[Cell] = []
    runs: dict[str, CellRun] = {}
    for dataset in study.datasets:
        # Each run's report has its notices.
        with loading_once(), collected():
            for method in study.methods:
                if not method.only or dataset.name in method.only:
                    cells += _cells_of(study, dataset, method)
    for cell in cells:
        if cell.run:
            key = cell.run.key
            if key not in runs:
                name = f"{safe_name(cell.label.replace(' ', '-').replace('.', '-'))}-{key}"
                cell.run.move_to(stored.get(key, folder / CELLS / safe_name(cell.dataset) / name))
            cell.run = runs.setdefault(key, cell.run)
    return cells


def _cells_of(study: Study, dataset: Entry, method: Entry) -> Iterator[Cell]:
    """Yield a method's cell on a dataset, then its ablations, then the points of its curves."""
    cell, space = Cell(dataset=dataset.name, method=method.name), study.space(method)
    try:
        candidates = _candidates(study.request(dataset, method), space)
    except UserError as error:
        yield replace(cell, unfit=str(error))
        return
    yield _opened(cell, study, space, candidates, None)
    if method.name in study.ablate:
        for part, change in ablations(candidates[0].plan.config).items():
            ablated = replace(cell, method=f"{method.name} without {part}", whole=method.name)
            yield _opened(ablated, study, space, candidates, change)
    if not study.curves.methods or method.name in study.curves.methods:
        for point, change in curve_points(study.curves):
            yield _opened(replace(cell, point=point), study, space, candidates, change)


def _candidates(request: Request, space: Space) -> list[Candidate]:
    """Plan each setting as `fit` would, with the task and the default method that the data calls for."""
    can_validate = "validation" in options_of(resolve("protocols", request.merged()["protocol"]["name"]))
    if space.axes and can_validate and not request.sets("protocol.validation"):
        request = _with_settings(request, {"protocol.validation": "auto"})
    candidates = []
    for settings in space.settings():
        own = _with_settings(request, settings)
        plan, _ = plan_for_data(own, plan_fit(own))
        candidates.append(Candidate(settings, plan))
    return candidates


def _opened(
    cell: Cell, study: Study, space: Space, candidates: list[Candidate], change: Change | None
) -> Cell:
    """Return the cell with its run, or with the reason that it can have none."""
    try:
        changed = []
        for candidate in candidates:
            config = candidate.plan.config
            if change:
                config = change(config)
            if cell.whole:
                config |= {"method_name": config["method_name"] + cell.method.removeprefix(cell.whole)}
            plan = plan_launch(_labelled(config, study, cell))
            changed.append(replace(candidate, plan=replace(plan, notes=candidate.plan.notes)))
        return replace(cell, run=open_cell_run(space, changed))
    except UserError as error:
        return replace(cell, unfit=str(error))


def _labelled(config: Config, study: Study, cell: Cell) -> Config:
    """Tell W&B which study, dataset and method a run belongs to."""
    if config["logger"]["name"] != "wandb":
        return config
    labels = {"study": study.title, "dataset": cell.dataset, "method": cell.label}
    return config | {"logger": {**config["logger"], "labels": labels}}


def _with_settings(request: Request, settings: Settings) -> Request:
    pairs = [(key, value) for key, value in settings.items() if key != CONFIG]
    return Request(request.layers + Request.read(configs_of(settings.get(CONFIG)), pairs).layers)


def _refusal(request: Request) -> UserError | None:
    try:
        with collected():
            plan_fit(request)
    except UserError as error:
        return error
    return None
