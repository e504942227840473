import json
import os
import re
import shutil
import subprocess
from urllib.parse import unquote

import numpy as np
import pytest
from run_folders import AWKWARD, predictions, write_run

from eegdg.cli.main import main
from eegdg.report.run_report import write_report

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --allow-file-access-from-files "
    "--window-size=1100,900 --dump-dom"
)
# The pages allow no script, so this one frames them and measures what was laid out.
PROBE = """<iframe src="a/report.html" width="1000"></iframe>
<iframe src="out/comparison.html" width="1000"></iframe>
<pre></pre><script>
onload = () => document.querySelector("pre").textContent = encodeURIComponent(JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => {
    const found = {texts: [], clipped: [], overlapping: [], shrunk: 0, scripts: page.scripts.length,
      spare: page.documentElement.clientWidth - page.documentElement.scrollWidth};
    for (const svg of page.querySelectorAll("svg")) {
      const edge = svg.getBoundingClientRect();
      found.shrunk += edge.width < 1.4 * svg.viewBox.baseVal.width;
      const texts = [...svg.querySelectorAll("text")].map(t => [t.textContent, t.getBoundingClientRect()]);
      texts.forEach(([text, a], i) => {
        found.texts.push(text);
        if (a.left < edge.left - 1 || a.right > edge.right + 1
            || a.top < edge.top - 1 || a.bottom > edge.bottom + 1) found.clipped.push(text);
        for (const [other, b] of texts.slice(0, i))
          if (Math.min(a.right, b.right) - Math.max(a.left, b.left) > 2
              && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 3)
            found.overlapping.push([text, other]);
      });
    }
    return found;
  })));
</script>"""


@pytest.mark.slow
@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_pages_of_100_subjects_are_readable_in_a_browser(tmp_path, monkeypatch):
    monkeypatch.setenv("EEGDG_FIGURES", "svg")
    rng = np.random.default_rng(0)
    ids = [f"sub-{number:03}" for number in range(100)] + AWKWARD
    curve = {"model": 0, "stage": "train", "epoch": range(120), "loss/ensemble_distillation": rng.random(120)}
    for name, access in (("a", "none"), ("b", "transductive")):
        frame = predictions(dict(zip(ids, rng.integers(4, 21, len(ids)), strict=True)), classes=AWKWARD[:4])
        write_report(write_run(tmp_path / name, frame, access=access, simulated=True, curves={"f": curve}))
    runs = [str(tmp_path / "a"), f"a method with a name that goes on for far too long={tmp_path / 'b'}"]
    assert main(["compare", *runs, "--out", str(tmp_path / "out")]) == 0
    (tmp_path / "probe.html").write_text(PROBE)
    command = [CHROMIUM, *FLAGS.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    command += ["--no-sandbox"] if os.geteuid() == 0 else []
    done = subprocess.run(
        [*command, (tmp_path / "probe.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    measured = re.search("<pre>(.+?)</pre>", done.stdout)
    assert measured, done.stderr[-2000:]
    report, comparison = json.loads(unquote(measured[1]))
    assert set(ids[:100]) <= set(report.pop("texts")) and "p (Holm)" in comparison.pop("texts")
    assert report == comparison == {"clipped": [], "overlapping": [], "shrunk": 0, "scripts": 0, "spare": 0}
