import numpy as np
import pytest
from scipy import stats
from sweep.small import refusal

from eegdg.cli.main import main
from eegdg.study.sweep.candidates import make_candidates
from eegdg.study.sweep.space import Range, Space, axes_of, read_file, read_flag


def space(*words, **options):
    return Space(axes_of([read_flag(word) for word in words]), **options)


@pytest.mark.parametrize(
    ("word", "axis"),
    [
        ("k=[1, 2]", [1, 2]),
        ("k = 1e-3,0.1,0.1", [0.001, 0.1]),
        ("k=[[4, 38], [8, 30]]", [[4, 38], [8, 30]]),
        ("k=010,no,false,null", ["010", "no", False, None]),
        ("k=[{weight: 1}, false]", [{"weight": 1}, False]),
        ("k=uniform(0, 1)", Range(0, 1, log=False)),
        ("k=LogUniform(1e-4,.1)", Range(1e-4, 0.1, log=True)),
        ("k={log-uniform: [1, 10]}", Range(1, 10, log=True)),
    ],
)
def test_values_as_people_type_them(word, axis):
    assert space(word).axes == {"k": axis}


def test_a_grid_has_every_combination_in_order():
    expected = [{"a": a, "b": b} for a in (1, 2) for b in "xyz"]
    assert space("a=1,2", "b=x,y,z").settings() == expected
    assert space("a=1,2", "b=x,y,z", samples=50).settings() == expected


def test_draws_from_lists_do_not_repeat():
    drawn = space("a=1,2,3", "b=1,2,3", samples=8).settings()
    assert len({tuple(each.values()) for each in drawn}) == 8


def test_ranges_have_their_distributions():
    drawn = space("u=uniform(-1, 3)", "v=log_uniform(1e-5, 1e-1)", samples=1000).settings()
    u, v = np.array([[each["u"], np.log10(each["v"])] for each in drawn]).T
    assert stats.kstest(u, stats.uniform(-1, 4).cdf).pvalue > 0.01
    assert stats.kstest(v, stats.uniform(-5, 4).cdf).pvalue > 0.01
    assert abs(np.corrcoef(u, v)[0, 1]) < 0.1


def test_a_narrow_range_is_not_rounded_away():
    drawn = [each["m"] for each in space("m=uniform(0.99990, 0.99999)", samples=20).settings()]
    assert len(set(drawn)) == 20 and 0.9999 <= min(drawn) < max(drawn) <= 0.99999


def test_the_seed_decides_the_draws_and_more_samples_extend_them():
    words = ("a=uniform(0, 1)", "b=1,2,3")
    few = space(*words, samples=3, seed=5).settings()
    assert space(*reversed(words), samples=6, seed=5).settings()[:3] == few
    assert space(*words, samples=3, seed=6).settings() != few


def test_a_file_may_nest_its_keys_and_flags_lie_on_top(tmp_path, capsys):
    path = tmp_path / "space.yaml"
    text = "Over:\r\n\toptimizer:\r\n\t\tlr: {log_uniform: [1e-3, 1e-1]}\r\n"
    text += "\tmodel.members: [1, 2]\r\nsamples: 3"
    path.write_text(text, encoding="utf-16")
    assert read_file(path)["over"] == {"optimizer.lr": Range(1e-3, 0.1, True), "model.members": [1, 2]}
    assert not main(["sweep", "--space", str(path), "--over=model.members=5", "--samples=4", "--dry_run"])
    printed = capsys.readouterr().out
    assert printed.count("model.members=5") == 4 and "4 candidates" in printed


def test_a_reference_follows_the_swept_key():
    candidates = make_candidates(["methods/ensemble-curriculum"], [], space("model.members=2,5"))
    assert [each.plan.config["losses"]["curriculum"]["weight"] for each in candidates] == [2, 5]


def test_swept_configs_lie_under_the_flags():
    over = space("config=[methods/coral, [methods/coral, methods/mixup]]")
    plain, mixed = (each.plan.config for each in make_candidates([], [("losses.coral.weight", 3)], over))
    assert plain["losses"] == mixed["losses"] == {"coral": {"weight": 3}}
    assert (list(plain["transforms"]), list(mixed["transforms"])) == ([], ["mixup"])


LR = "--over=optimizer.lr=0.1,0.2"
STAGES = "--stages={a: {optimizer: {lr: 1}}}"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "nothing to sweep"),
        (["--over=optimizer.lr"], "KEY=VALUES"),
        (["--over=optimizer.lr=[0.1, 0.2"], "not valid YAML"),
        (["--over=optimizer.lr=[]"], "must be a list"),
        (["--over=optimizer..lr=1,2"], "not a config key"),
        (["--over=optimizer.lr=normal(0, 1)"], "log_uniform(LOW, HIGH)"),
        (["--over=optimizer.lr=uniform(0.1, 1)"], "--samples"),
        (["--over=optimizer.lr=uniform(1, 0.1)"], "the lower first"),
        (["--over=optimizer.lr=uniform(0, 1e999)"], "two numbers"),
        (["--over=optimizer.lr=log_uniform(0, 1)"], "above 0"),
        (["--over=optimizer.lr=uniform(0.1, 1)", "--samples=5000"], "the most is 1,000"),
        (["--over=optimizer.lr=0.1"], "just one method"),
        (["--over=optimiser.lr=0.1,0.2"], "Did you mean 'optimizer'"),
        (["--over=optimizer.lr=0.1,0.2,fast"], "Candidate optimizer.lr=fast"),
        (["--over=config=methods/erm,methods/corall"], "methods/coral'"),
        (["--over=config=1,2"], "shipped names or paths"),
        ([LR, LR], "swept twice"),
        ([LR, "--optimizer.lr=1"], "both swept and set"),
        ([LR, "--samples=0"], "samples"),
        ([LR, "--metric=acuracy"], "Did you mean 'accuracy'"),
        ([LR, "--space=absent.yaml"], "absent.yaml"),
        ([LR, STAGES], "no stage overrides"),
        (["--over=seeds=0,1"], "luck"),
        (["--over=jobs=1,2"], "whole sweep"),
        (["--over=data.subjects=1-5,1-9"], "differ in data.subjects"),
        (["--over=protocol=[{folds: 3}, {folds: 4}]"], "differ in protocol.folds"),
        (
            ["--over=preprocess.align.optional=false,true", "--protocol.access=none"],
            "needs transductive access",
        ),
        (
            ["--config=methods/recombine-finetuned", "--over=stages.finetune.optimizer.lr=0.1,0.2"],
            "before that stage",
        ),
    ],
)
def test_a_mistake_is_refused_before_any_data_loads(flags, words, tmp_path, capsys):
    unreadable = ["--data.name=files", f"--data.path={tmp_path}/absent/*.npz"]
    assert words in refusal(capsys, tmp_path / "out", *unreadable, *flags)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [("", "must be a mapping"), ("optimizer.lr: [1, 2]", "under `over`"), ("over: [a]", "must map each")],
)
def test_a_bad_file_is_refused(text, words, tmp_path, capsys):
    (tmp_path / "space.yaml").write_text(text)
    assert words in refusal(capsys, tmp_path / "out", f"--space={tmp_path / 'space.yaml'}")
