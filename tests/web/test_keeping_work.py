"""The page fits what the user meant, and loses nothing that was typed or stored."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.service.servers import TOKEN, npz
from tests.waiting import until
from tests.web.browsing import chosen_dataset, expect_error, expect_sound, skip_figures, unfold

TRIALS = 16


@pytest.fixture
def files(tmp_path):
    """Two recordings, of 60 and 90 steps a trial, and a file that is none."""
    for name, steps in (("good", 60), ("other", 90)):
        y = np.random.default_rng(0).normal(size=(4, steps, 3))
        np.savez(tmp_path / f"{name}.npz", y=y, cue=list("abab"), side=list("llrr"))
    (tmp_path / "broken.npz").write_bytes(b"PK\x03\x04 and no more")
    return tmp_path


def open_page(page, route="/"):
    page.goto(f"/?token={TOKEN}#{route}")


def drop(page, *paths):
    page.locator("[name=file]").set_input_files(paths)


def expect_steps(page, steps):
    expect(page.locator("dl")).to_contain_text(f"4, of {steps} steps")


def option(page, name):
    return page.locator(f"details [name={name}]")


def read_in_pairs(page, files):
    open_page(page)
    drop(page, files / "good.npz")
    expect_steps(page, 60)
    unfold(page, "How to read the file")
    option(page, "rebin").fill("2")
    page.keyboard.press("Enter")
    expect_steps(page, 30)
    return chosen_dataset(page)


def start(page):
    page.get_by_role("button", name="Start the fit").click()


def job_asked_for(page):
    """The body that Start sends. No fit is needed, so the request goes no further."""
    page.route("**/v1/jobs", lambda route: route.fulfill(status=429))
    with page.expect_request("**/v1/jobs") as posted:
        start(page)
    expect(page.get_by_text("The service answered 429")).to_be_visible()
    return posted.value.post_data_json


def test_the_printed_address_opens_the_page_and_leaves_no_token_in_it(page, server):
    open_page(page, "/jobs")
    expect(page.locator("h1")).to_have_text("Jobs")
    assert page.url == f"{server.url}/#/jobs"
    page.reload()
    expect(page.locator("h1")).to_have_text("Jobs")


def test_a_wrong_file_costs_neither_the_options_nor_the_data_set(page, server, files):
    tuned = read_in_pairs(page, files)
    drop(page, files / "broken.npz")
    expect_error(page, "file", "broken.npz")
    expect(option(page, "rebin")).to_have_value("2")
    drop(page, files / "good.npz")
    expect_steps(page, 30)

    drop(page, files / "other.npz")
    expect_steps(page, 90)
    expect_sound(page)
    page.get_by_role("button", name="Use them here too").click()
    expect_steps(page, 45)
    option(page, "rebin").fill("3")
    page.keyboard.press("Enter")
    expect_steps(page, 30)
    drop(page, files / "good.npz")
    expect(page.locator("dl")).to_contain_text("good.npz")
    expect(option(page, "rebin")).to_have_value("2")
    assert {each.id: each.lengths for each in server.client.datasets()}[tuned] == [30] * 4


def test_options_that_were_typed_first_outlast_a_wrong_file(page, files):
    open_page(page)
    unfold(page, "How to read the file")
    option(page, "rebin").fill("3")
    drop(page, files / "broken.npz")
    expect_error(page, "file", "broken.npz")
    drop(page, files / "good.npz")
    expect_steps(page, 20)


def test_a_reload_keeps_the_options_whether_they_were_applied_or_not(page, server, files):
    tuned = read_in_pairs(page, files)
    page.reload()
    assert job_asked_for(page)["dataset"] == tuned
    unfold(page, "How to read the file: rebin")
    option(page, "exclude").fill("0")
    page.reload()
    start(page)
    expect(page.get_by_text("The data were read before you changed exclude")).to_be_visible()
    drop(page, files / "good.npz")
    expect(page.locator("dl")).to_contain_text("Channels2")
    expect_steps(page, 30)
    assert tuned in [each.id for each in server.client.datasets()]


def test_start_reads_the_file_with_what_was_typed(page, server, files):
    read_in_pairs(page, files)
    option(page, "rebin").fill("1000")
    start(page)
    expect_error(page, "rebin", "fewer than the 1000")
    option(page, "rebin").fill("")
    page.keyboard.press("Enter")
    expect_steps(page, 60)
    option(page, "rebin").fill("3")
    page.get_by_role("group", name="Annotations").get_by_role("textbox").fill("cue")
    fitted = server.http.get(f"/v1/datasets/{job_asked_for(page)['dataset']}").json()
    assert (fitted["lengths"], [each["name"] for each in fitted["annotations"]]) == ([20] * 4, ["cue"])


def test_recordings_are_aligned_by_no_label_until_one_is_chosen(page, files):
    open_page(page)
    unfold(page, "How to read the file")
    option(page, "annotations").fill("cue, side")
    drop(page, files / "good.npz")
    expect_steps(page, 60)
    option(page, "rebin").fill("2")
    page.get_by_role("button", name="Add another day or animal").click()
    expect_steps(page, 30)
    expect(option(page, "rebin")).to_have_value("")
    drop(page, files / "other.npz")
    page.get_by_role("button", name="Use them here too").click()
    expect(page.locator("dl").last).to_contain_text("4, of 45 steps")
    page.locator("[name=combine]").select_option("separate")
    expect(page.locator("[name=align_by] option")).to_have_count(3)
    assert "align_by" not in job_asked_for(page)
    page.reload()
    assert "align_by" not in job_asked_for(page)
    page.locator("[name=align_by]").select_option("cue")
    page.reload()
    assert job_asked_for(page)["align_by"] == "cue"


def test_delete_it_means_the_data_set_that_was_used(page, server, questions):
    older, newer = (server.client.add_example(name, trials=1, steps=9) for name in ("linear", "spikes"))
    open_page(page)
    menu = page.get_by_label("earlier data set")
    menu.select_option(older.id)
    menu.evaluate("menu => menu.dataset.before = true")
    page.get_by_role("button", name="Use it").click()
    expect(menu).not_to_have_attribute("data-before", "true")
    expect(menu).to_have_value(older.id)
    page.reload()
    page.get_by_role("button", name="Delete it").click()
    expect(menu.locator(f"[value='{older.id}']")).to_have_count(0)
    assert questions.asked[0].startswith("Delete linear")
    assert newer.id in [each.id for each in server.client.datasets()]


@pytest.fixture(scope="module")
def job(server):
    file = npz(y=np.random.default_rng(0).normal(size=(TRIALS, 10, 3)), cue=list("ab") * (TRIALS // 2))
    dataset = server.upload(file, annotations="cue").json()["id"]
    return server.finished(dataset, chains=1, warmup=2, draws=2)


@pytest.fixture
def annotating(page, job):
    """Gives the way to paste lines under a name."""
    skip_figures(page)
    open_page(page, f"/jobs/{job.id}")

    def paste(name, lines):
        page.locator("details", has_text="Add behaviour labels").evaluate("details => details.open = true")
        page.get_by_label("Name", exact=True).fill(name)
        page.get_by_label("Or paste the entries").fill("\n".join(lines))
        page.get_by_role("button", name="Add them").click()

    return paste


def test_pasted_numbers_are_numbers(page, job, annotating):
    times = np.arange(TRIALS) / 8 - 0.5
    lines = [str(time) for time in times]
    pasted = {
        "time": lines,
        "from a German spreadsheet": [line.replace(".", ",").replace("-", "−") for line in lines],
        "with gaps": ["", "NaN", *lines[2:]],
        "codes:labels": ["01", "1"] * (TRIALS // 2),
        "dose": ["0.5", "none"] * (TRIALS // 2),
    }
    for name, given in pasted.items():
        annotating(name, given)
        expect(page.get_by_label("Annotation", exact=True).first).to_have_value(name.removesuffix(":labels"))
    found = job.best.annotations
    for name in ("time", "from a German spreadsheet"):
        np.testing.assert_array_equal(found[name].numbers, times)
    np.testing.assert_array_equal(found["with gaps"].numbers, [np.nan, np.nan, *times[2:]])
    assert (found["codes"].labels, found["dose"].labels) == (("01", "1"), ("0.5", "none"))

    for given, words in (
        ([*lines[:-1], "miss"], "Line 16 is “miss”, which is not a plain number"),
        ([f"{line} s" for line in lines], "Line 1 is “-0.5 s”"),
        (["987", "1,024"] * (TRIALS // 2), "Line 2 is “1,024”, whose comma"),
    ):
        annotating("doubtful", given)
        expect_error(page, "entries", words)


def test_labels_are_replaced_only_after_a_question(page, job, annotating, questions):
    questions.agree = False
    with page.expect_event("dialog"):
        annotating("cue:labels", list("xy") * (TRIALS // 2))
    expect(page.get_by_role("button", name="Add them")).not_to_have_attribute("aria-disabled", "true")
    expect(page.get_by_label("Name", exact=True)).to_have_value("cue:labels")
    assert questions.asked == ["This fit already has “cue”. Replace it?"]
    assert job.best.info().annotations[0].labels == ("a", "b")
    questions.agree = True
    page.get_by_role("button", name="Add them").click()
    expect(page.get_by_label("Name", exact=True)).to_have_value("")
    assert {info.name: info.labels for info in job.best.info().annotations}["cue"] == ("x", "y")


def held(page, pattern):
    """The first request of this kind waits in the list until the test lets it go on."""
    waiting = []
    page.route(pattern, lambda route: waiting.append(route) if not waiting else route.fallback())
    return waiting


def when_held(page, waiting):
    until(lambda: page.evaluate("1") and waiting)
    return waiting[0]


def test_what_is_asked_during_an_upload_wins(page, files):
    open_page(page)
    unfold(page, "How to read the file")
    upload = held(page, "**/v1/datasets")
    drop(page, files / "good.npz")
    when_held(page, upload)
    option(page, "rebin").fill("2")
    page.keyboard.press("Enter")
    upload[0].fallback()
    expect_steps(page, 30)

    upload.clear()
    drop(page, files / "other.npz")
    when_held(page, upload)
    page.get_by_label("simulated example").select_option("linear")
    with page.expect_event("requestfailed"):
        page.get_by_role("button", name="Use the example").click()
    expect(page.locator("dl")).to_contain_text("linear")
    for name, text in {"leaves": "2 - 4", "lam": "0,5"}.items():
        page.locator(f"[name={name}]").fill(text)
    page.route("**/v1/jobs", lambda route: route.fulfill(status=429))
    with page.expect_request("**/v1/jobs") as posted:
        page.get_by_role("button", name="Start a sweep of 3 models").click()
    assert posted.value.post_data_json.items() >= {"dataset": chosen_dataset(page), "lam": 0.5}.items()
    assert posted.value.post_data_json["leaves"] == [2, 3, 4]


def test_a_folder_or_its_files_are_one_recording(page, tmp_path):
    (folder := tmp_path / "sorted").mkdir()
    np.save(folder / "spike_times.npy", np.arange(1, 200) * 10)
    np.save(folder / "spike_clusters.npy", np.arange(199) % 3)
    (folder / "params.py").write_text("sample_rate = 1000.0")
    (folder / "raw.dat").write_bytes(bytes(9 << 20))  # past the limit on uploads
    open_page(page)
    page.locator(".drop").wait_for()
    browser = page.context.new_cdp_session(page)
    for kind in ("dragEnter", "dragOver", "drop"):
        carried = {"items": [], "files": [str(folder)], "dragOperationsMask": 1}
        browser.send("Input.dispatchDragEvent", {"type": kind, "x": 100, "y": 300, "data": carried})
    expect_error(page, "bin_width", "spike times")
    page.keyboard.type("100 ms\n")
    expect(page.locator("dl")).to_contain_text(re.compile(r"sorted.*1, of 20 steps", re.DOTALL))

    option(page, "bin_width").fill("0,2")
    drop(page, *folder.iterdir())
    expect(page.locator("dl")).to_contain_text("1, of 10 steps")
    option(page, "bin_width").fill("0.5")
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Choose a folder").click()
    chooser.value.set_files(folder)
    expect(page.locator("dl")).to_contain_text("1, of 4 steps")
    expect_sound(page)


def test_the_list_of_jobs_keeps_up(page, job):
    listed = [job.info().model_dump(mode="json") | {"state": "running", "progress": 0.25}]
    page.route("**/v1/jobs?*", lambda route: route.fulfill(json={"items": listed, "next": None}))
    open_page(page, "/jobs")
    expect(page.locator("[data-head=state]")).to_have_text(["running, 25%"])
    page.locator("tbody a").focus()
    listed[:] = [listed[0] | {"id": "other", "state": "queued"}, listed[0] | {"state": "succeeded"}]
    expect(page.locator("[data-head=state]")).to_have_text(["queued", "succeeded"])
    expect(page.locator("tbody a").last).to_be_focused()


def test_the_last_draw_is_shown_and_a_link_opens_at_it(page, job):
    figures = skip_figures(page)
    open_page(page, f"/jobs/{job.id}")
    expect(page.locator("[data-name=traces] img")).to_be_visible()
    drawing, states = held(page, "**/plots/states?*"), page.locator("[data-at=states]")
    states.get_by_label("Trials").fill("1")
    page.keyboard.press("Enter")
    when_held(page, drawing)
    states.get_by_label("Trials").fill("0, 4 - 7")
    with page.expect_request("**/plots/states?*trials=0*"):
        page.keyboard.press("Enter")
        drawing[0].fallback()
    expect(states.locator("figure")).not_to_have_attribute("aria-busy", "true")
    assert figures["states"][-1]["trials"] == "0,4–7"

    export = held(page, "**/states?*format=csv*")
    states.get_by_role("button", name="States (CSV)").click()
    expect(page.get_by_role("progressbar", name="Preparing states.csv")).to_be_in_viewport()
    with page.expect_download():
        when_held(page, export).fallback()
    expect(page.locator("#downloads")).to_be_hidden()

    address = page.url
    page.goto("about:blank")
    page.goto(address)
    expect(page.locator("[data-name=traces] img")).to_be_visible()
    expect(states.get_by_role("heading")).to_be_in_viewport()
    expect(page.locator("h1")).not_to_be_in_viewport()


def test_a_score_outlasts_a_reload_and_goes_into_the_report(page, server, job):
    other = server.client.upload(np.random.default_rng(1).normal(size=(1, 12, 3)))
    skip_figures(page)
    page.route("**/report?*", lambda route: route.fulfill(body="", content_type="text/html"))
    open_page(page, f"/jobs/{job.id}")
    page.get_by_label("Data to score").select_option(other.id)
    page.get_by_role("button", name="Score").click()
    expect(page.get_by_role("region", name="Score", exact=True)).to_be_visible()
    page.reload()
    expect(page.get_by_role("region", name="Score", exact=True)).to_be_visible()
    with page.expect_request("**/report?*") as asked:
        page.get_by_role("button", name="Report (HTML)").click()
    assert job.best.score(other).comparison.item() in server.http.get(asked.value.url).text


def test_an_annotation_is_removed_after_a_question(page, job, annotating, questions):
    annotating("<b>spare</b>", list("xy") * (TRIALS // 2))
    expect(page.get_by_label("Annotation", exact=True).first).to_have_value("<b>spare</b>")
    page.get_by_text("Add behaviour labels").click()
    page.get_by_role("button", name="<b>spare</b>").click()
    expect(page.get_by_label("Annotation", exact=True).first).to_have_value("cue")
    assert questions.asked == ["Remove “<b>spare</b>” from this fit?"]
    assert "<b>spare</b>" not in [info.name for info in job.best.info().annotations]
