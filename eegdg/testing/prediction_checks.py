"""Checks on what a decoder holds: models, preprocessors and adapters."""

from collections.abc import Callable

import torch
from torch import Tensor

from eegdg.core.model import FittedModel, Model
from eegdg.core.needs import Needs
from eegdg.core.preprocessor import Aligner, Preprocessor
from eegdg.decoder.voters import Voters
from eegdg.geometry import covariance, invsqrtm
from eegdg.method.settings.optimizers import Adam, make_optimizer
from eegdg.runtime.seeds import reseed
from eegdg.testing.sample import Case, copy_through_file, require, same, unchanged
from eegdg.testing.step_harness import Probe, StepHarness

_UNSAVED = "After saving and loading it gives other answers. Keep what it learns in buffers or parameters."


def model_shapes(case: Case) -> None:
    model, x = _trained(case, steps=0), case.trials(1).x
    for trials in (x, x[:1]):
        with unchanged(trials), torch.no_grad():
            outputs = model(trials)
        wanted, found = (len(trials), case.shape.n_classes), tuple(outputs.logits.shape)
        require(found == wanted, f"Its logits are {found}, and must be (trial, class): {wanted}.")
        require(
            outputs.features.ndim == (2 if outputs.member_logits is None else 3)
            and len(outputs.features) == len(trials),
            f"Its features are {tuple(outputs.features.shape)}, not (trial, [member,] feature).",
        )
        require(outputs.logits.isfinite().all(), "Its logits are NaN or infinite.")


def model_saving(case: Case) -> None:
    model, loaded, x = _trained(case), case.build(seed=1), case.trials(1).x
    copy_through_file(model, loaded)
    with torch.no_grad():
        require(same(model(x).logits, loaded.eval()(x).logits), _UNSAVED)


def model_access(case: Case) -> None:
    model = _trained(case)
    _check_access(case, model.needs, Voters([model], [], case.shape))


def preprocessor_shapes(case: Case) -> None:
    step, x = _fitted(case), case.trials(1).x
    for trials in (x, x[:1]):
        with unchanged(trials):
            out = _preprocess(step, trials, x)
        require(len(out) == len(trials), f"It turns {len(trials)} trials into {len(out)}.")
        require(
            out.ndim == (2 if step.makes_features else x.ndim),
            f"It returns {tuple(out.shape)}. `makes_features` must say if it turns signals into vectors.",
        )
        require(out.dtype == x.dtype and out.isfinite().all(), "It must return finite float32 values.")


def preprocessor_saving(case: Case) -> None:
    step, loaded, x = _fitted(case), case.build(seed=1), case.trials(1).x
    loaded.setup(case.shape)
    copy_through_file(step, loaded)
    require(same(_preprocess(step, x, x), _preprocess(loaded.eval(), x, x)), _UNSAVED)


def preprocessor_access(case: Case) -> None:
    """Whatever it declares, `forward` and `align` get trials in chunks of any size."""
    step, recording = _fitted(case), case.trials(3).x
    first, second = _on_two_recordings(case, lambda x: _preprocess(step, x, recording))
    require(same(first, second), "A trial's result depends on the others. Learn in `fit`, or be an Aligner.")


def adapter_shapes(case: Case) -> None:
    x = case.trials(1).x
    with unchanged(x):
        found = _adapted(case, _probe(case), x)
    wanted = (len(x), case.shape.n_classes)
    require(
        found.shape == wanted, f"Its logits are {tuple(found.shape)}, and must be (trial, class): {wanted}."
    )
    require(found.isfinite().all(), "Its logits are NaN or infinite.")


def adapter_access(case: Case) -> None:
    model = _probe(case)
    _check_access(case, case.build().needs, lambda x: _adapted(case, model, x))


def adapter_repeatability(case: Case) -> None:
    model, x = _probe(case), case.trials(1).x
    require(
        same(_adapted(case, model, x), _adapted(case, model, x)),
        "The same recording gets other answers the second time. Keep state on the instance; draw nothing.",
    )


def _trained(case: Case, steps: int = 2) -> Model:
    model = case.build()
    if isinstance(model, FittedModel):
        model.fit(case.trials(0), case.trials(2))
        return model.eval()
    harness = StepHarness(case)
    optimiser = make_optimizer(Adam(), harness.parameters())
    for index in range(steps):
        optimiser.zero_grad()
        harness(harness.batch, index).backward()
        optimiser.step()
    return harness.model.eval()


@torch.no_grad()
def _fitted(case: Case) -> Preprocessor:
    step, train = case.build().eval(), case.trials(0)
    step.setup(case.shape)
    step.fit(train.x, train.y)
    return step


@torch.no_grad()
def _preprocess(step: Preprocessor, x: Tensor, recording: Tensor) -> Tensor:
    return step.align(x, step.estimate(recording)) if isinstance(step, Aligner) else step(x)


class _Whitening(Aligner):
    def estimate(self, x: Tensor) -> Tensor:
        return covariance(x.double(), estimator="oas").mean(0)

    def align(self, x: Tensor, reference: Tensor) -> Tensor:
        return invsqrtm(reference).to(x.dtype) @ x


def _probe(case: Case) -> Model:
    reseed(0)
    return Probe(case.shape).eval()


def _adapted(case: Case, model: Model, x: Tensor) -> Tensor:
    score, aligner = Voters([model], [case.spec], case.shape), _Whitening()
    if score.aligning is not None:
        x = torch.cat(
            [aligner.align(one, score.aligning.reference(aligner, one, None)) for one in x.split(1)]
        )
    return score(x)


def _on_two_recordings(case: Case, answer: Callable[[Tensor], Tensor], early: bool = False) -> list[Tensor]:
    """The answers for the few trials that two recordings share: their first, or else some in the middle."""
    x, other, shared = case.trials(1).x, 3 * case.trials(2).x + 1, slice(0, 4) if early else slice(4, 8)
    other[shared] = x[shared]
    return [answer(trials)[shared] for trials in (x, other)]


def _check_access(case: Case, needs: Needs, answer: Callable[[Tensor], Tensor]) -> None:
    if needs.access != "transductive":
        require(
            same(*_on_two_recordings(case, answer, early=needs.access == "causal")),
            f"A trial's answer depends on other test trials, or on chance, and it declares "
            f"access='{needs.access}'. Set `needs = Needs(access=...)`.",
        )


MODEL = {"shapes": model_shapes, "saving": model_saving, "access": model_access}
PREPROCESSOR = {"shapes": preprocessor_shapes, "saving": preprocessor_saving, "access": preprocessor_access}
ADAPTER = {"shapes": adapter_shapes, "access": adapter_access, "repeatability": adapter_repeatability}
