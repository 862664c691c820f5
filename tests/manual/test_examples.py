"""The examples of the README and docs/ run as they are written. Only the runs are shorter, and the port another."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io

import trslds
from tests.manual.examples import MOST_STEPS, PAGES, ROOT, SHORT_FIT, SHORT_SWEEP, USUAL_URL, blocks, cut_short
from tests.readers.helpers import saved, session
from tests.service.servers import PATIENCE, TOKEN, recording
from trslds import systems


@pytest.fixture(autouse=True)
def short_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(trslds, "fit", cut_short(trslds.fit, SHORT_FIT))
    monkeypatch.setattr(trslds, "sweep", cut_short(trslds.sweep, SHORT_SWEEP))
    monkeypatch.setattr(trslds.Fit, "score", cut_short(trslds.Fit.score, {"filters": 2, "particles": 16}))
    monkeypatch.setattr(systems, "simulate", cut_short(systems.simulate, {"steps": MOST_STEPS}))
    np.savez("recording.npz", y=recording())


def what_the_page_on_reading_assumes():
    """The reader's own files, and a fit."""
    rng = np.random.default_rng(0)
    (nwb := session()).add_unit(spike_times=np.sort(rng.uniform(0, 2, 30)))
    saved(nwb, "session.nwb")
    reaches = np.array([(rng.binomial(1, 0.02, (4, steps)),) for steps in (200, 260)], [("data", object)])
    scipy.io.savemat("reaches.mat", {"D": reaches})
    pd.DataFrame(rng.normal(size=(30, 3)), columns=["AVA", "RIM", "odour"]).to_csv("traces.csv", index=False)
    return {"trslds": trslds, "Path": Path, "fit": trslds.fit(recording(), latent_dim=2, leaves=1)}


# The example of rest.md runs at full length among the service's tests.
@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") and page.name != "rest.md"], ids=lambda page: page.name
)
def test_a_pages_python_runs_from_top_to_bottom(page):
    names = what_the_page_on_reading_assumes() if page.name == "reading-data.md" else {}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), names)
        for written in re.findall(r'\.(?:savefig|report)\("([^"]+)"', block):
            assert Path(written).stat().st_size > 5000


def test_the_readmes_curl_example_ends_in_a_forecast(server, tmp_path):
    if missing := [tool for tool in ("bash", "curl", "jq") if not shutil.which(tool)]:
        pytest.skip(f"{missing} are not on PATH")
    (example,) = [block for block in blocks(ROOT / "README.md", "sh") if "curl" in block]
    options = json.dumps(SHORT_SWEEP | {"latent_dim": 2})
    # The real curl, with the short run's options added to any JSON body.
    shortening = f"""
        set -euo pipefail
        curl() {{
          local arguments=() previous=
          for each; do
            if [ "$previous" = --json ]; then each=$(jq -c '. + {options}' <<< "$each"); fi
            arguments+=("$each"); previous=$each
          done
          command curl --fail --noproxy 127.0.0.1 "${{arguments[@]}}"
        }}
    """
    assert USUAL_URL in example
    (tmp_path / "trslds-home").mkdir()
    (tmp_path / "trslds-home/token").write_text(f"{TOKEN}\n")
    script = shortening + example.replace(USUAL_URL, server.url)
    *events, forecast = subprocess.check_output(["bash", "-c", script], text=True, timeout=PATIENCE).split("\n\n")
    assert json.loads(events[-1].removeprefix("data: "))["state"] == "succeeded"
    y = np.array(json.loads(forecast)["y"], float)
    assert y.shape == (6, 30, 3)
    assert np.isfinite(y).all()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        other = page.parent / target if target else page
        assert other.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", other.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]
