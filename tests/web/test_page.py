"""The page in headless Chromium, and the routes that it draws on, against a real service with a token."""

import io
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect

from tests.service.command.running import run
from tests.service.servers import PATIENCE, TOKEN, npz, problem
from tests.web.browsing import (
    chosen_dataset,
    expect_error,
    expect_sound,
    press,
    sign_in,
    skip_figures,
    tab_to,
    type_into,
    unfold,
)
from trslds.spec import Request
from trslds.systems import simulate
from trslds_service.routes import ROUTES
from trslds_service.routes.arguments import JobRequest

FILE = "<img src=x onerror=alert(1)>.csv"
NAMES = ["<script>alert(2)</script>", r"$\broken{$", "<b>ü</b>"]


def recording():
    y = simulate("tree_nascar", trials=6, steps=120).y
    table = pd.DataFrame(y.reshape(-1, 2)[:, [0, 1, 0]], columns=NAMES)
    table[NAMES[2]] += simulate("linear", trials=6, steps=120).y[..., 0].ravel()
    return table.assign(trial=table.index // 120).to_csv(index=False)


def test_from_a_file_to_the_flow_by_keyboard(page, server):
    # The browser must hear of the interception before the key, so it is asked for at the start.
    page.on("filechooser", lambda _: None)
    page.goto("/")
    expect(page.get_by_label("API token", exact=True)).to_be_focused()
    page.keyboard.type("wrong\n")
    expect(page.get_by_text("The service refused that token.")).to_be_visible()
    page.keyboard.type(f"{TOKEN}\n")

    tab_to(page, page.locator("[name=file]"))
    with page.expect_file_chooser() as chooser:
        page.keyboard.press("Space")
    chooser.value.set_files({"name": FILE, "mimeType": "text/csv", "buffer": recording().encode()})
    for words in (FILE, *NAMES, "6, of 120 steps"):
        expect(page.locator("dl")).to_contain_text(words)

    type_into(page, "leaves", "1, four\n")
    expect_error(page, "leaves", "Give a number")
    type_into(page, "leaves", "1, 4")
    for name, text in {"lam": "7", "latent_dim": "2", "chains": "2", "warmup": "10", "draws": "10"}.items():
        type_into(page, name, text)
    unfold(page, "Noise and switching")
    type_into(page, "channel_lags", "0")
    page.locator("[name=tails]").select_option("gaussian")
    unfold(page, "More options")
    type_into(page, "filters", "2")
    press(page, "button", "Start a sweep of 2 models")
    expect_error(page, "lam", "must be at most 1")
    expect_sound(page)
    type_into(page, "lam", "0.3\n")

    expect(page.locator("h1")).to_have_text(f"Sweep of {FILE}")
    job = server.client.job(page.url.rpartition("/")[2])
    assert job.info().options["lam"] == [0.3]
    fit = job.wait(PATIENCE, progress=False)
    expect(page.get_by_role("row", name="recommended")).to_contain_text("recommended40.32")
    expect(page.get_by_text("The largest K that was tried, 4, won")).to_be_visible()
    expect(page.get_by_role("row", name="a ridge on past steps")).to_contain_text(f"{job.ranking.r2_ridge[0]:.3f}")
    expect(page.get_by_text("The recommended model forecasts")).to_be_visible()
    expect(page.locator(".verdict")).to_contain_text(fit.diagnostics()["verdict"].item())
    expect(page.locator("[data-name=check] img")).to_be_visible()
    expect(page.get_by_text(fit.check().summary.item())).to_be_visible()
    press(page, "button", "Write the paragraph")
    expect(page.get_by_text(fit.methods().text.item())).to_be_visible()
    type_into(page, "kick", "1\n")
    expect_error(page, "kick", "kick has 1 values")
    type_into(page, "kick", "0.5, -1\n")
    expect(page.locator("[data-name=perturb]")).not_to_have_attribute("aria-busy", "true")
    with page.expect_download() as download:
        press(page, "button", "Response (CSV)")
    assert pd.read_csv(download.value.path())["x[1]"][0] == pytest.approx(-1)
    widths = page.locator("figure img").evaluate_all("all => all.map(image => image.naturalWidth)")
    assert len(widths) == (figures := 13)
    assert min(widths) > 500

    flow, seen = page.locator("[data-name=vector-field] img"), []
    tab_to(page, page.get_by_role("slider", name="Depth"))
    expect(page.get_by_text("Depth 2 of 2")).to_be_visible()
    expect(page.locator(".flow tbody tr").first).to_contain_text(re.compile(r"\d \(|longer than the recording"))
    page.keyboard.press("Home")
    for depth in range(3):
        expect(page.get_by_text(f"Depth {depth} of 2: {2**depth} linear system")).to_be_visible()
        expect(page.locator(".flow tbody tr")).to_have_count(2**depth)
        expect(flow).not_to_have_attribute("src", seen[-1] if seen else "")
        seen.append(flow.get_attribute("src"))
        page.keyboard.press("ArrowRight")
    with page.expect_download() as download:
        press(page, "button", "Bouts (CSV)")
    assert pd.read_csv(download.value.path())["steps"].sum() == 6 * 120
    for name, rows in (("Ranking", 2), ("Dynamics", 4)):
        with page.expect_download() as download:
            page.get_by_role("button", name=f"{name} (CSV)").click()
        assert len(pd.read_csv(download.value.path())) == rows
    type_into(page, "trial", "99\n")
    expect_error(page, "trial", "there is no trial 99")
    with page.expect_download() as download:
        press(page, "button", "Report (HTML)")
    report = download.value.path().read_text(encoding="utf-8")
    assert report.count("<img src=") == figures
    assert "&lt;img src=x" in report
    expect_sound(page)

    other = server.client.upload(fit.trials.y[:2, ::-1])
    skip_figures(page)
    page.reload()
    page.get_by_label("Data to score").select_option(other.id)
    press(page, "button", "Score")
    expect(page.get_by_role("status").filter(has_text="R²")).to_contain_text(fit.score(other)["comparison"].item())
    expect_sound(page)

    press(page, "link", "Jobs")
    expect(page.get_by_role("row", name=FILE)).to_contain_text("succeeded")
    expect_sound(page)


def test_a_dropped_file_is_asked_for_what_it_needs(page):
    sign_in(page)
    spikes = "unit,time\na,0.01\nb,0.25\na,0.95\n"
    carry = "text => { const d = new DataTransfer(); d.items.add(new File([text], 'spikes.csv')); return d }"
    page.locator(".drop").dispatch_event("drop", {"dataTransfer": page.evaluate_handle(carry, spikes)})
    expect_error(page, "bin_width", "spike times")
    expect_sound(page)
    page.keyboard.type("0.1\n")
    expect(page.locator("dl")).to_contain_text("1, of 10 steps")


def test_the_preview_says_what_was_read_and_asks_what_is_in_doubt(page):
    sign_in(page)
    table = "<b>a</b>,b,notes\n" + "".join(f"{step},{step % 3 % 2 + 0.5},\n" for step in range(200))
    unfold(page, "How to read the file")
    type_into(page, "sample_rate", "50")
    page.locator("[name=file]").set_input_files({"name": "a.csv", "mimeType": "text/csv", "buffer": table.encode()})
    expect(page.locator("dl")).to_contain_text("'notes': empty")
    question = page.get_by_role("group", name="A doubt about the reading")
    expect(question).to_contain_text("leave it out")
    expect_sound(page)
    question.get_by_label("exclude").fill("0")
    question.get_by_role("button").click()
    expect(question).to_have_count(0)
    expect(page.locator("dl")).to_contain_text("0.02 s")
    page.locator("[name=file]").set_input_files({"name": "b.csv", "mimeType": "text/csv", "buffer": table.encode()})
    expect(question).to_contain_text("leave it out")


def test_reading_again_replaces_a_data_set_and_another_file_starts_afresh(page, server, tmp_path):
    def read_with(rebin, steps):
        page.locator("[name=rebin]").fill(rebin)
        page.keyboard.press("Enter")
        expect(page.locator("dl")).to_contain_text(f"1, of {steps} steps")
        return chosen_dataset(page)

    def stored():
        return [each.id for each in server.client.datasets() if each.name == "session.npz"]

    for mouse, steps in (("one", 60), ("two", 90)):
        (tmp_path / mouse).mkdir()
        np.savez(tmp_path / mouse / "session.npz", y=np.random.default_rng(0).normal(size=(1, steps, 3)))
    sign_in(page)
    page.locator("[name=file]").set_input_files(tmp_path / "one" / "session.npz")
    expect(page.locator("dl")).to_contain_text("1, of 60 steps")
    unfold(page, "How to read the file")
    fitted = read_with("2", 30)
    assert stored() == [fitted]
    expect(page.get_by_label("earlier data set").locator("option", has_text="session.npz")).to_have_count(1)
    server.finished(fitted, leaves=1, chains=1, warmup=1, draws=1)

    page.get_by_role("link", name="Jobs").click()
    expect(page.locator("h1")).to_have_text("Jobs")
    page.go_back()
    unfold(page, "How to read the file: rebin")
    again = read_with("3", 20)
    assert stored() == [again, fitted]

    page.locator("[name=file]").set_input_files(tmp_path / "two" / "session.npz")
    expect(page.locator("dl")).to_contain_text("1, of 90 steps")
    assert stored() == [chosen_dataset(page), again, fitted]


def test_back_and_a_reload_keep_the_data_set_and_every_option(page, server, job):
    typed = {"leaves": "auto", "lam": "auto", "latent_dim": "auto", "tree": "auto", "channel_lags": "1", "dwell": "20"}
    picked = {"tails": "student", "sticky": "true"}
    sign_in(page)
    page.get_by_label("simulated example").select_option("linear")
    page.get_by_role("button", name="Use the example").click()
    for group in ("Noise and switching", "More options"):
        page.locator("summary", has_text=group).click()
    expect(page.locator("[name=combine]:visible, [name=align_by]:visible")).to_have_count(0)
    for name, text in typed.items():
        page.locator(f"[name={name}]").fill(text)
    for name, text in picked.items():
        page.locator(f"[name={name}]").select_option(text)
    page.locator("[name=lam]").fill("auto")

    # A real search would take long, so the job is checked as the service checks it, and is then only said to wait.
    sent = typed | picked | {"channel_lags": 1, "dwell": 20, "sticky": True}
    waiting = job.info().model_dump(mode="json") | {"state": "running", "best": None, "options": sent}
    waiting |= {"kind": "fit", "fits": waiting["fits"][:1]}
    for chain in waiting["fits"][0]["chains"]:
        chain |= {"state": "queued", "progress": 0}
    page.route(re.compile(f"/v1/jobs(/{job.id})?$"), lambda route: route.fulfill(json=waiting))
    dataset = chosen_dataset(page)
    with page.expect_request("**/v1/jobs") as posted:
        page.keyboard.press("Enter")
    assert posted.value.post_data_json == sent | {"dataset": dataset}
    assert JobRequest.model_validate(posted.value.post_data_json).parsed() == (Request.checked(sent), None)
    expect(page.get_by_role("status")).to_contain_text("The options that all chains share are settled first")

    for come_back in (page.go_back, page.reload):
        come_back()
        expect(page.locator("dl")).to_contain_text("linear")
        assert chosen_dataset(page) == dataset
        assert {name: page.locator(f"[name={name}]").input_value() for name in sent} == typed | picked
        expect(page.locator("summary", has_text="switching")).to_contain_text("channel_lags, tails, sticky, dwell")
    server.client.delete_dataset(dataset)
    page.reload()
    expect(page.get_by_role("alert").filter(has_text="there is no data set")).to_be_visible()


def test_a_reload_keeps_the_depth_plane_and_zoom(page, server):
    # In noise and under blurred hyperplanes, no two chains label the steps alike in their one draw.
    y = np.random.default_rng(0).normal(size=(2, 100, 4))
    noise = server.upload(npz(y=y, time=np.arange(-25, 75) / 50)).json()["id"]
    job = server.finished(
        noise, latent_dim=3, leaves=9, warmup=2, draws=1, channel_lags=0, priors={"hyperplane_scale": 0.1}
    )
    server.client.delete_dataset(noise)
    figures = skip_figures(page)
    sign_in(page, f"/#/jobs/{job.id}")
    expect(page.get_by_text("Depth 3 of 4: 8 linear systems")).to_be_visible()
    page.get_by_role("slider", name="Depth").fill("1")
    page.get_by_label("Plane", exact=True).select_option("0,2")
    zoom = page.locator("form", has=page.get_by_role("button", name="Draw states"))
    zoom.get_by_label("From (s)").fill("2")
    page.keyboard.press("Enter")
    expect(zoom).to_contain_text("The longest trial ends at 1.5 s.")
    zoom.get_by_label("From (s)").fill("-0.2")
    zoom.get_by_label("Up to (s)").fill("1.14")
    page.keyboard.press("Enter")
    expect(page).to_have_url(re.compile("states.stop=1.14"))

    address = page.url
    page.goto("about:blank")  # or the old page could still be asking for other depths
    figures.clear()
    page.goto(address)
    expect(page.locator("[data-name=traces] img")).to_be_visible()
    expect(page.get_by_text("Depth 1 of 4")).to_be_visible()
    assert {"splits", "bouts", "loadings", "signal"} < figures.keys()
    assert figures["vector-field"][0].items() > {"depth": "1", "plane": "0,2"}.items()
    assert figures["states"][0].items() > {"start": "15", "stop": "82"}.items()
    for width in (390, 1200):
        page.set_viewport_size({"width": width, "height": 800})
        expect_sound(page)


def test_annotations_come_with_the_file_or_later_and_stay_text(page, server):
    name, labels = "<b>go</b>/stop now", ["<script>alert(3)</script>", "=1+1"]
    table = pd.read_csv(io.StringIO(recording())).assign(trial=np.arange(720) // 60, speed=np.arange(720) / 7)
    table[name] = table.trial % 2
    file = {"name": "cued.csv", "mimeType": "text/csv", "buffer": table.to_csv(index=False).encode()}
    figures = skip_figures(page)
    sign_in(page)
    unfold(page, "How to read the file")
    page.locator("[name=exclude]").fill("speed")
    page.locator("[name=file]").set_input_files(file)
    page.get_by_role("group", name="Annotations").get_by_role("textbox").fill(name)
    page.keyboard.press("Enter")
    expect(page.locator("dl")).to_contain_text(f"{name}: a label for each trial (0, 1)")
    expect_sound(page)

    job = server.finished(chosen_dataset(page), chains=1, warmup=2, draws=2, channel_lags=0)
    page.goto(f"/#/jobs/{job.id}")
    expect(page.get_by_text(job.best.relate(name)["summary"].item())).to_be_visible()
    with page.expect_download() as download:
        page.get_by_role("button", name="Occupancy (CSV)").click()
    assert pd.read_csv(download.value.path())["label"].nunique() == 2
    assert figures["relate"][0]["annotation"] == figures["occupancy"][0]["annotation"] == name

    with page.expect_request("**/plots/vector-field?*annotation=*"):
        page.get_by_label("Mean paths by").select_option(name)

    datasets = list(server.client.datasets())
    page.get_by_text("Add behaviour labels").click()
    page.get_by_label("Name", exact=True).fill("day")
    page.get_by_label("Or paste the entries").fill("a\n" * 5)
    page.get_by_role("button", name="Add them").click()
    expect_error(page, "annotations", "has 5 entries, but the data have 720 steps in 12 trials")
    page.get_by_label("Or paste the entries").fill("\n".join([*labels * 3, "", *labels * 2, labels[0]]))
    page.get_by_role("button", name="Add them").click()
    expect(page.get_by_label("Annotation", exact=True).first).to_have_value("day")
    expect(page.get_by_text(job.best.relate("day")["summary"].item())).to_be_visible()
    page.get_by_text("Add behaviour labels").click()
    page.get_by_label("Name", exact=True).fill("speed")
    page.get_by_label("The fitted recording").set_input_files(file)
    page.get_by_role("button", name="Add them").click()
    expect(page.get_by_label("Annotation", exact=True).first).to_have_value("speed")
    expect(page.get_by_text(job.best.relate("speed")["summary"].item())).to_be_visible()
    assert {info.name: info.labels for info in job.best.info().annotations}["day"] == tuple(labels)
    assert list(server.client.datasets()) == datasets
    expect_sound(page)


def test_several_files_get_one_tree_and_are_compared(page, server):
    table, odd = pd.read_csv(io.StringIO(recording())).assign(cue=np.arange(720) // 120 % 2), FILE.removesuffix(".csv")

    def choose(*files):
        listed = [{"name": name, "mimeType": "text/csv", "buffer": text.encode()} for name, text in files]
        page.locator("[name=file]").set_input_files(listed)

    def trials(first, last):
        return table[table.trial.between(first, last)].to_csv(index=False)

    figures = skip_figures(page)
    sign_in(page, "/#/?leaves=2&latent_dim=2&chains=1&warmup=2&draws=2&channel_lags=0&tails=gaussian&sticky=false")
    choose(("empty.csv", ""), (FILE, trials(0, 1)))
    expect_error(page, "file", "empty.csv")
    choose((FILE, trials(0, 1)), ("day.csv", trials(2, 4)))
    page.get_by_role("group", name="Annotations").get_by_role("textbox").fill("cue")
    page.keyboard.press("Enter")
    expect(page.locator("dl", has_text="a label for each trial")).to_have_count(2)
    page.get_by_role("button", name="Add another day or animal").click()
    choose(("day.csv", "a,b\n0.1,0.2\n0.3,0.1\n"))
    expect(page.locator("dl")).to_have_count(3)
    page.get_by_role("button", name="Start the fit").click()
    expect_error(page, "combine", "Say whether")
    page.locator("[name=combine]").select_option("by_name")
    page.reload()
    page.get_by_role("button", name="Start the fit").click()
    expect_error(page, "combine", "recording 'day (3)' shares no channel")
    expect_sound(page)
    page.get_by_role("button", name="Leave it out").last.click()
    page.locator("[name=combine]").select_option("separate")
    page.locator("[name=align_by]").select_option("cue")
    page.locator("[name=combine]").select_option("by_name")  # which refuses align_by, so that must not be sent
    page.get_by_role("button", name="Start the fit").click()

    expect(page.locator("h1")).to_have_text(f"Fit of {odd} + day")
    fit = server.client.job(page.url.rpartition("/")[2]).wait(PATIENCE, progress=False)
    expect(page.get_by_role("region", name="Alignment").locator("tbody tr")).to_have_text([f"{odd}yes3", "dayyes3"])
    share = fit.by_recording()["occupancy"].sel(recording="day")[0].item()
    expect(page.get_by_role("region", name="Occupancy and dwell").locator("tr").last).to_contain_text(f"day{share:.0%}")
    page.get_by_text("Add behaviour labels").click()
    page.get_by_label("Name", exact=True).fill("the strain")
    page.get_by_label("Or paste the entries").fill("N2\nmutant")
    page.get_by_role("button", name="Add them").click()
    expect(page.get_by_label("Groups")).to_have_value("the strain")
    with page.expect_download() as download:
        page.get_by_role("button", name="Comparison (CSV)").click()
    assert "p_occupancy" in pd.read_csv(download.value.path())
    expect_sound(page)

    page.get_by_label("Recording to show").select_option("day")
    page.reload()
    page.locator("form", has=page.get_by_role("button", name="Draw loadings")).get_by_label("Channels").fill(NAMES[2])
    with page.expect_request("**/plots/loadings?*channels=*"):
        page.keyboard.press("Enter")
    with page.expect_download() as download:
        page.get_by_role("button", name="Bouts (CSV)").click()
    assert pd.read_csv(download.value.path())["steps"].sum() == 3 * 120
    assert figures["loadings"][-1].items() > {"recording": "day", "channels": NAMES[2]}.items()


def test_a_sweep_says_what_it_is_doing_and_ranks_counts_by_bits_a_spike(page, job):
    def with_bits(route):
        route.fulfill(json=route.fetch().json() | {"bits_per_spike": [0.4321]})

    scoring = job.info().model_dump(mode="json") | {"state": "running", "best": None, "seconds_left": 42}
    scoring["fits"] = [scoring["fits"][0] | {"state": "running"}]
    page.route(f"**/jobs/{job.id}", lambda route: route.fulfill(json=scoring))
    page.route("**/ranking", with_bits)
    skip_figures(page)
    sign_in(page, f"/#/jobs/{job.id}")
    expect(page.get_by_role("status")).to_have_text("State: running. 0 of 1 fit done, and 1 being scored.")
    expect(page.get_by_role("progressbar", name="about 42 s left")).to_be_visible()
    page.unroute(f"**/jobs/{job.id}")
    expect(page.locator("[data-head='bits a spike']").first).to_have_text("0.432")


def test_an_example_is_watched_cancelled_resumed_and_deleted(page, server):
    page.set_viewport_size({"width": 1200, "height": 800})
    sign_in(page)
    page.get_by_label("simulated example").select_option("linear")
    page.get_by_role("button", name="Use the example").click()
    expect(page.locator("[name=latent_dim]")).to_have_value("2")
    for name, text in {"leaves": "1", "chains": "2", "warmup": "1000000"}.items():
        page.locator(f"[name={name}]").fill(text)
    page.get_by_role("button", name="Start the fit").click()
    expect(page.get_by_role("progressbar", name=re.compile(r"Chain \d: warm-up \d+ of 1000000"))).to_have_count(2)
    job = page.url.rpartition("/")[2]
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_role("status")).to_have_text("State: cancelled.")
    page.reload()  # the token is kept
    page.get_by_role("button", name="Resume").click()
    expect(page.get_by_role("status")).to_have_text("State: running.")
    page.get_by_role("button", name="Delete").click()
    expect(page.locator("h1")).to_have_text("Jobs")
    assert server.http.get(f"/v1/jobs/{job}").status_code == 404
    page.goto(f"/#/jobs/{job}")
    expect(page.get_by_role("alert").first).to_contain_text("there is no job")


def test_the_reference_lists_every_route_without_a_token(page):
    policy = page.goto("/docs").headers["content-security-policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy
    expect(page.locator(".operation")).to_have_count(len(ROUTES))
    unfold(page, "Start a fit")
    expect(page.locator("#submit").get_by_role("row", name="priors.state_noise_weight")).to_be_visible()
    expect(page.locator("#submit pre")).to_contain_text("Authorization: Bearer")
    expect_sound(page)


@pytest.fixture(scope="module")
def job(server):
    dataset = server.upload(recording(), "y.csv").json()["id"]
    return server.finished(dataset, leaves=[2], chains=1, warmup=5, draws=5, horizon=3, filters=2)


def test_a_figure_comes_as_png_or_svg_however_that_is_asked(server, job):
    url = f"/v1/fits/{job.best.id}/plots/segments"
    png = server.http.get(url, params={"dpi": 40}, headers={"Accept": "image/svg+xml,image/*"})
    assert png.headers["content-type"] == "image/png"
    assert imread(io.BytesIO(png.content)).shape[1] == 400
    for reply in (
        server.http.get(f"{url}.svg?trials=0,2:4&caption=false"),
        server.http.get(url, headers={"Accept": "image/svg+xml"}),
        server.http.get(f"/v1/jobs/{job.id}/plots/r2?format=svg"),
    ):
        assert ElementTree.fromstring(reply.content).tag.endswith("svg")
        assert "sandbox" in reply.headers["content-security-policy"]


def test_a_bad_request_for_a_figure_names_its_field(server, job):
    url = f"/v1/fits/{job.best.id}/plots"
    assert "vector-field" in problem(server.http.get(f"{url}/pie"), 404, "name")
    problem(server.http.get(f"{url}/tree.gif"), 404, "name")
    problem(server.http.get(f"{url}/tree?steps=3"), 422, "steps")
    problem(server.http.get(f"{url}/tree?dpi=100000"), 422, "dpi")
    problem(server.http.get(f"{url}/vector-field?depth=2"), 422, "depth")
    problem(server.http.get(f"{url}/states?channels=nobody"), 422, "channels")
    problem(server.http.get(f"{url}/tree", headers={"Authorization": ""}), 401, "Authorization")
    problem(server.http.get("/static/__init__.py"), 404)


def test_the_command_draws_a_job_or_a_fit_as_the_service_does(server, job, tmp_path):
    for name, source, route in (
        ("segments", job.id, "fits"),
        ("segments", job.best.id, "fits"),
        ("r2", job.id, "jobs"),
    ):
        run("plot", name, source, tmp_path / "a.png", "--dpi", 40, "--url", server.url, "--token", TOKEN)
        served = server.http.get(f"/v1/{route}/{job.id if route == 'jobs' else job.best.id}/plots/{name}?dpi=40")
        assert (tmp_path / "a.png").read_bytes() == served.content


def test_a_finished_fit_can_be_given_more_chains(page, server):
    job = server.finished(server.client.upload(np.random.default_rng(0).normal(size=(2, 60, 3))))
    skip_figures(page)
    sign_in(page, f"/#/jobs/{job.id}")
    before = job.wait(PATIENCE, progress=False).diagnostics()
    expect(page.locator(".verdict")).to_contain_text(before.verdict.item())
    unfold(page, "Add chains or draws")
    page.get_by_label("Chains, in all").fill("3")
    page.get_by_role("button", name="Extend").click()
    expect(page.locator(".verdict")).not_to_contain_text(before.verdict.item())
    after = job.wait(PATIENCE, progress=False).diagnostics()
    assert (before.sizes["chain"], after.sizes["chain"]) == (2, 3)
    expect(page.locator(".verdict")).to_contain_text(after.verdict.item())
    expect(page.get_by_role("columnheader", name="support")).to_be_visible()


def test_a_fit_is_compared_with_its_surrogates(page, server):
    dataset = server.client.upload(np.random.default_rng(0).normal(size=(4, 60, 3)))
    skip_figures(page)
    sign_in(page, f"/#/?dataset={dataset.id}&leaves=2&latent_dim=2&chains=1&warmup=4&draws=4&filters=2")
    page.get_by_text("Compare with surrogate data").click()
    page.locator("[name=surrogates]").select_option("true")
    page.get_by_role("button", name="Start the fit").click()
    expect(page.locator("[data-head=data]")).to_have_text(["recorded", "shuffled", "linear"])
    job = server.client.job(page.url.partition("?")[0].rpartition("/")[2])
    expect(page.get_by_text(job.surrogates.summary.item())).to_be_visible()
    expect(page.locator(".verdict")).to_be_visible()
    expect_sound(page)
