"""scripts/gpu-check: in full where there is a GPU, and its own logic on the CPU."""

import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import torch

import eegdg
from eegdg.compiled import library

SCRIPT = Path(__file__).parents[2] / "scripts/gpu-check"


@pytest.fixture
def gpu_check(monkeypatch, capsys, tmp_path):
    monkeypatch.setenv("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    monkeypatch.setattr(torch.backends.cudnn, "allow_tf32", False)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["gpu-check", *words])
        with pytest.raises(SystemExit) as ended:
            runpy.run_path(str(SCRIPT), run_name="__main__")
        return ended.value.code, "".join(capsys.readouterr())

    return run


@pytest.mark.gpu
@pytest.mark.slow
@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no GPU")
def test_every_check_passes_on_a_gpu():
    checks = ["cpu", "precision", "deterministic", "resume", "devices"]
    subprocess.run([sys.executable, SCRIPT, "--checks", *checks], check=True)


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_without_a_gpu_it_says_so(gpu_check):
    status, output = gpu_check()
    assert status == 2 and "Nothing was checked" in output


def test_a_bundle_never_goes_into_a_folder_that_is_in_use(gpu_check, tmp_path):
    (tmp_path / "run").write_text("mine")
    assert gpu_check("--bundle", str(tmp_path))[0] == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.slow
def test_its_check_of_resuming_passes_on_the_cpu(gpu_check):
    status, output = gpu_check("--cpu", "--checks", "resume")
    assert status == 0 and "2 ok, 0 failed" in output, output


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*compiled kernels are missing")
def test_macnet_passes_on_a_device_that_only_rounds_differently(gpu_check, monkeypatch):
    """The first run stands in for a GPU's, by taking torch's operations in place of the kernels."""
    fit, libraries = eegdg.fit, iter([None, library.load()])

    def fit_with_the_next_library(*configs, **options):
        chosen = next(libraries)
        monkeypatch.setattr(library, "load", lambda: chosen)
        return fit(*configs, **options)

    monkeypatch.setattr(eegdg, "fit", fit_with_the_next_library)
    status, output = gpu_check("--cpu", "--methods", "macnet", "--checks", "cpu")
    assert status == 0 and "1 ok, 0 failed" in output, output


@pytest.mark.slow
def test_it_passes_on_the_cpu_and_notices_a_device_that_computes_wrongly(gpu_check, monkeypatch):
    words = "--cpu", "--methods", "mixup", "--checks", "cpu"
    status, output = gpu_check(*words, "precision")
    assert status == 0 and "2 ok, 0 failed, 1 skipped" in output, output
    step, errors = torch.optim.SGD.step, iter([0.05])

    def wrong_step(optimizer, closure):
        loss = step(optimizer, closure)
        for weight in optimizer.param_groups[0]["params"] if (error := next(errors, 0)) else []:
            weight.data += error
        return loss

    monkeypatch.setattr(torch.optim.SGD, "step", wrong_step)
    status, output = gpu_check(*words)
    assert status == 1 and "FAILED  mixup: against the CPU (difference" in output, output
