"""The built wheel and the template, in an environment that cannot see the checkout."""

import json
import os
import shutil
import site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
RUNS = """
import json
import eegdg, eegdg_methods, eegdg_template
from eegdg.config.shipped import shipped_configs

def p_left(out, *configs, **more):
    small = {"data": {"trials": 12}, "trainer": {"max_epochs": 2}}
    return list(eegdg.fit("template/data", small, *configs, out=out, **more).predictions["p_left_hand"])

json.dump(
    {
        "files": [module.__file__ for module in (eegdg, eegdg_methods, eegdg_template)],
        "configs": {config.name: str(config.path) for config in shipped_configs() if config.path},
        "plain": p_left("plain", "methods/coral"),
        "again": p_left("again", "methods/coral"),
        "loss": p_left("loss", "methods/coral", losses={"template_compactness": {"weight": 5}}),
        "method": p_left("method", "methods/coral", "template/method"),
    },
    open("found.json", "w"),
)
"""


def run(*command, cwd):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_wheel_works_away_from_the_checkout_and_the_template_changes_a_run(tmp_path):
    template, home, wheels = tmp_path / "template", tmp_path / "env", tmp_path / "wheels"
    shutil.copytree(ROOT / "plugins" / "template", template)
    for project in (ROOT, template):
        run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", wheels, project, cwd=tmp_path)
    venv.create(home, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", {"base": home, "platbase": home})
    python = shutil.which("python", path=paths["scripts"])
    offline = ["--no-deps", "--no-index", "--no-compile", "--disable-pip-version-check"]
    run(sys.executable, "-m", "pip", "--python", python, "install", *offline, *wheels.iterdir(), cwd=tmp_path)
    # The dependencies are borrowed. Their folder's own .pth files, which lead to the checkout, are not read.
    Path(paths["purelib"], "borrowed.pth").write_text("\n".join(site.getsitepackages()))

    run(python, "-c", RUNS, cwd=tmp_path)
    found = json.loads((tmp_path / "found.json").read_text())
    assert all(
        Path(file).resolve().is_relative_to(home.resolve())
        for file in [*found["files"], *found["configs"].values()]
    )
    ours = {
        path.relative_to(ROOT / "configs").with_suffix("").as_posix()
        for path in ROOT.glob("configs/*/*.yaml")
    }
    assert ours | {"template/data", "template/method"} <= set(found["configs"])
    assert found["loss"] != found["plain"] == found["again"] != found["method"]

    listing = run(shutil.which("eegdg", path=paths["scripts"]), "list", "losses", cwd=tmp_path)
    assert "Unavailable" not in listing
    assert "no signal" in run(
        shutil.which("eegdg", path=paths["scripts"]), "explain", "flat_channel", cwd=tmp_path
    )
    assert ["template_compactness", "eegdg-template"] in [line.split()[:2] for line in listing.splitlines()]
