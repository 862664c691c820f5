"""From a real sweep to its figures and its report, by the command."""

import base64
import io
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.image import imread

import trslds
from tests.plots.drawing import NAMES, texts
from tests.service.command.running import run
from trslds import InputError
from trslds.plots import sweep_r2, sweep_scores
from trslds.plots.report import as_html
from trslds.systems import simulate
from trslds_service.cli.figures import _read_ranking


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    y = simulate("nascar", trials=6, steps=50).y[..., :3]
    np.savez(folder / "y.npz", y=y, channel_names=NAMES, **{"<b>side": NAMES * 2})
    short = "--latent-dim 2 --leaves 1,2 --chains 1 --warmup 5 --draws 10 --filters 2 --horizon 5 --quiet --json"
    printed = run(
        "sweep", folder / "y.npz", "--store", folder / "sweep", "--annotations", "<b>side", *short.split()
    ).stdout
    (folder / "ranking.json").write_text(printed)
    return folder


def test_the_sweeps_figures_show_its_ranking(folder):
    ranking = _read_ranking(folder / "ranking.json")
    *curves, last, ridge = sweep_r2(ranking).axes[0].lines
    np.testing.assert_array_equal([last.get_ydata(), ridge.get_ydata()], [ranking.r2_last_value, ranking.r2_ridge])
    np.testing.assert_array_equal([line.get_ydata() for line in curves], ranking.sortby("leaves")["r2"])
    chosen = ranking["leaves"][ranking["recommended"]].item()
    assert [line.get_label() for line in curves if "recom" in line.get_label()] == [f"K = {chosen} (recommended)"]
    cells = {text.get_position()[0]: text.get_text() for text in sweep_scores(ranking).axes[0].texts}
    assert cells[chosen - 1].endswith("recommended")
    assert cells[ranking["leaves"][0].item() - 1].startswith("best")

    ranking["error"], ranking["recommended"] = ("model", ["", "it overflowed"]), ("model", [True, False])
    assert "failed" in texts(sweep_scores(ranking))
    assert len(sweep_r2(ranking).axes[0].lines) == 3
    early = ranking.drop_vars(["r2_last_value", "r2_ridge", "comparison"])
    assert len(sweep_r2(early).axes[0].lines) == 1
    with pytest.raises(InputError, match="every model"):
        sweep_r2(ranking.isel(model=[1]))


def test_plot_writes_the_format_that_the_name_asks_for(folder):
    run("plot", "forecast", folder / "sweep", folder / "a.png", "--channels", NAMES[0], "--steps", 3, "--dpi", 50)
    assert imread(folder / "a.png").shape[1] == 400
    run("plot", "segments", folder / "sweep" / "best", folder / "a.PDF", "--no-caption")
    assert (folder / "a.PDF").read_bytes().startswith(b"%PDF")
    run("plot", "scores", folder / "ranking.json", folder / "a.svg")
    assert "<svg" in (folder / "a.svg").read_text()


@pytest.mark.parametrize(
    ("name", "source", "output", "more", "words"),
    [
        ("vector-field", "sweep", "no.png", ["--depth", 9], "depth is 9"),
        ("tree", "sweep", "no.jpg", [], "must end in .png"),
        ("tree", "sweep", "nowhere/no.png", [], "there is no folder"),
        ("tree", "nothing", "no.png", [], "nothing"),
        ("tree", "y.npz", "no.png", [], "y.npz"),
        ("r2", "sweep", "no.png", [], "trslds sweep ... --json"),
        ("r2", "y.npz", "no.png", [], "trslds sweep ... --json"),
    ],
)
def test_a_mistake_is_explained_and_writes_nothing(folder, name, source, output, more, words):
    assert words in run("plot", name, folder / source, folder / output, *more, code=2).stderr
    assert not (folder / output).exists()


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.words = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.words += data


def test_the_report_holds_everything_and_needs_nothing_else(folder):
    title = "<b>Tom & Jerry</b> {{ 1 + 1 }}"
    more = ["--ranking", folder / "ranking.json", "--title", title, "--new", folder / "y.npz"]
    run("report", folder / "sweep", folder / "r.html", *more)
    text = (folder / "r.html").read_text(encoding="utf-8")
    page = Page(text)
    sources = [attributes[name] for _, attributes in page.tags for name in ("src", "href") if name in attributes]
    pictures = [base64.b64decode(source.removeprefix("data:image/png;base64,"), validate=True) for source in sources]
    assert len({imread(io.BytesIO(picture)).tobytes() for picture in pictures}) == 16
    assert not {"script", "b", "link"} & {tag for tag, _ in page.tags}
    for words in (
        title,
        *NAMES,
        "Do not rely on this fit yet",
        "The recommended model forecasts",
        "is not held out",
        "relate to “<b>side”",
        "The latent state",
        "In a posterior predictive check",
    ):
        assert words in page.words
    assert str(folder) not in text


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("trslds.plots.report.draw_fit", lambda fit, name, given: name)
    monkeypatch.setattr("trslds.plots.report.draw_sweep", lambda ranking, name: name)
    monkeypatch.setattr("trslds.plots.report._image", lambda name: {"source": name, "width": 1})


def test_the_reports_ranking_gives_bits_a_spike_and_the_advice(folder, no_figures):
    fit, ranking = trslds.open(folder / "sweep/best"), _read_ranking(folder / "ranking.json")
    assert "bits a spike" not in as_html(fit, ranking, None, None)
    of_counts = ranking.assign(bits_per_spike=("model", [0.125, 0.375]), advice="The largest K won.")
    text = as_html(fit, of_counts, None, None)
    assert all(words in text for words in ("<th>bits a spike</th>", "<td>0.375</td>", "The largest K won."))


def test_one_command_goes_from_a_file_to_a_report(folder, no_figures):
    short = "--latent-dim 2 --leaves 2 --chains 1 --warmup 5 --draws 10 --quiet --annotations <b>side"
    command = ["fit", folder / "y.npz", "--store", folder / "fit", *short.split(), "--report"]
    assert "must end in .html" in run(*command, folder / "y.npz", code=2).stderr
    printed = run(*command, folder / "fit.html").stdout
    summary = trslds.open(folder / "fit").relate("<b>side").summary.item()
    assert summary in Page((folder / "fit.html").read_text(encoding="utf-8")).words
    assert summary.split() == printed.split("\n\n")[1].split()
