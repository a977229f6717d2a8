import base64
import html
import json
import os
import pickle
import re
import shutil
import subprocess
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest

import smre_cli as smre
from benchmarks.audit import CAMERA
from smre_cli import audit
from smre_cli.operators.psf import gaussian_psf
from smre_cli.report import Shelf, page, render_page, restored_panel
from smre_cli.report.charts import Series, draw_chart
from smre_cli.report.evaluated import audited_panel, scored_panel
from smre_cli.report.variance import measured_variance

TRUTH = CAMERA[40:88, 90:138]
DATA = np.random.default_rng(0).normal(TRUTH, 0.05)
OPTIONS = {"sigma": 0.05, "threads": 1}
AWKWARD_NAME = '<img src=x onerror="document.title=1">&{{7*7}}\udcff.tif'

# Runs in the page, uses its controls as a reader would, and leaves what it saw in the document.
READER = """<script>
addEventListener("load", () => {
  const visible = (query) => [...document.querySelectorAll(query)].filter((each) => each.checkVisibility());
  const set = (control, value, event) => { control.value = value; control.dispatchEvent(new Event(event)); };
  const seen = { title: document.title, first: visible("h2.name").map((each) => each.textContent) };
  seen.broken = [...document.images].filter((image) => !image.naturalWidth).length;
  set(visible(".compare input")[0], 20, "input");
  seen.clip = getComputedStyle(visible(".before")[0]).clipPath;
  seen.opening = visible(".verdict h2")[0].textContent;
  const [frame, mark] = [".compare", ".mark"].map((query) => visible(query)[0].getBoundingClientRect());
  seen.mark = [mark.top - frame.top, mark.left - frame.left, mark.width].map((at) => (48 * at) / frame.width);
  visible(".boxes")[0].click();
  seen.marks = visible(".mark").length;
  set(visible(".stepper")[0], 0, "input");
  seen.picked = visible(".verdict h2").map((each) => each.textContent);
  addEventListener("hashchange", () => {
    seen.second = visible("h2.name").map((each) => each.textContent);
    const before = visible(".view")[0];
    set(visible(".picker")[0], "Plane 0 of 0\\u20134", "change");
    seen.planes = [visible(".view").length, visible(".view")[0] !== before, visible(".stepper")[0].value];
    document.body.dataset.seen = JSON.stringify(seen);
  });
  document.querySelectorAll("nav a")[1].click();
});
</script>"""


@pytest.fixture(scope="module")
def restored():
    return restored_panel("T=0", DATA, smre.denoise(DATA, history=True, refine=False, **OPTIONS))


@pytest.fixture(scope="module")
def failed():
    image = TRUTH.copy()
    image[8:14, 30:36] += 1
    return audited_panel("T=1", image, DATA, audit(image, DATA, **OPTIONS), blurred=False)


def scored(truth):
    return scored_panel("", truth + 1, truth, smre.evaluate(TRUTH, DATA))


def test_a_restoration_shows_everything_and_needs_nothing_else(restored):
    text = render_page(
        "Title", "smre denoise 'a b.tif'", [("a b.tif", [pickle.loads(pickle.dumps(restored))])]
    )
    for words in (
        "Local regularisation",
        "Statistic against its bound",
        "Convergence",
        "Noise fit",
        "no simpler than this image",
        "never proves that fine detail is real",
        "smre denoise 'a b.tif'",
    ):
        assert words in html.unescape(text)
    sources = re.findall(r'(?:src|href)="([^"]*)"', text)
    assert len(sources) == 4 and not re.search(r"://|url\(|@import", text)
    after, before = (
        imagecodecs.png_decode(base64.b64decode(source.removeprefix("data:image/png;base64,"))).ravel()
        for source in sources[:2]
    )
    assert np.corrcoef(before, DATA.ravel())[0, 1] > 0.99 and np.corrcoef(after, TRUTH.ravel())[0, 1] > 0.98


def test_the_claim_follows_what_was_certified():
    refined = restored_panel("", DATA, smre.denoise(DATA, refine=True, **OPTIONS))
    assert "not certified as the simplest" in refined.claim and refined.tone == "good"
    psf = gaussian_psf([1, 1])
    stopped = restored_panel("", DATA, smre.deconvolve(DATA, psf, max_iterations=1, **OPTIONS), psf)
    assert "no guarantee" in stopped.claim and stopped.tone == "bad" and stopped.views[0].marks


def test_the_residual_is_blank_at_holes():
    mask = np.zeros(TRUTH.shape, bool)
    mask[3:7, 20:24] = True
    panel = restored_panel("", DATA, smre.inpaint(DATA, mask, **OPTIONS), mask=mask)
    assert np.array_equal(imagecodecs.png_decode(panel.views[0].residual.png)[..., 3] == 0, mask)


@pytest.mark.parametrize("data", [np.ones(1), np.ones((5, 4)), np.array([[0.0], [1.0], [np.nan]])])
def test_tiny_and_flat_data_get_a_page(data):
    panel = restored_panel("", data, smre.denoise(data, history=True, **OPTIONS))
    text = render_page("", "", [("a", [panel])])
    assert (panel.views or panel.traces) and not re.search(r"\b(nan|inf)\b", text)


def test_a_long_signal_is_thinned_and_keeps_its_spike():
    signal = np.zeros(500_000)
    signal[123_457] = 1
    svg = draw_chart([Series("", np.arange(signal.size), signal)], "x", "y")
    heights = {point.split(",")[1] for point in re.search(r'points="([^"]*)"', svg)[1].split()}
    assert len(heights) == 2 and len(svg) < 40_000
    assert len(scored(signal).traces) == 2


@pytest.mark.parametrize("shape", [(1500, 2100), (200, 60, 70)])
def test_a_large_piece_makes_a_small_panel(shape):
    panel = scored(np.random.default_rng(0).random(shape, np.float32))
    assert 2 <= len(panel.views) <= 10 and panel.size < 1_500_000
    assert max(imagecodecs.png_decode(panel.views[0].before.png).shape) <= 640


def test_a_long_batch_lists_every_file_and_keeps_its_room_for_failures(restored, failed, monkeypatch):
    monkeypatch.setattr(page, "MOST_BYTES", 5 * restored.size)
    shelf = Shelf()
    for number in range(100):
        shelf.add(f"{number}.tif", [restored, replace(restored, label="T=1")])
    shelf.add("last.tif", [restored, failed])
    text = render_page("", "", shelf.files)
    assert sum(bool(panel.views) for _, panels in shelf.files for panel in panels) < 30
    assert len(text) < 8 * restored.size + 101 * 400 and text.count('<td class="name">') == 101
    assert 'id="file-101"' in text and 'id="file-50"' not in text


def test_measured_variance_follows_the_true_one():
    mean = np.broadcast_to(np.linspace(20, 200, 400), (400, 400))
    intensities, variances = measured_variance(np.random.default_rng(0).poisson(mean).astype(float), ())
    assert len(intensities) == 20 and np.mean(variances / intensities) == pytest.approx(1, abs=0.05)


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_the_controls_work_in_a_browser(restored, failed, tmp_path):
    volume = scored(np.stack([np.roll(TRUTH, step) for step in range(5)]))
    files = [(AWKWARD_NAME, [restored, failed]), ("volume.tif", [volume]), ("bad.tif", AWKWARD_NAME)]
    path = tmp_path / "page.html"
    path.write_text(render_page("<Title>", AWKWARD_NAME, files) + READER, encoding="utf-8")
    quiet = ("gpu", "quic", "background-networking", "component-update", "sync")
    flags = [
        "--headless",
        "--no-first-run",
        f"--user-data-dir={tmp_path}",
        *(f"--disable-{it}" for it in quiet),
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *flags, "--virtual-time-budget=2000", "--dump-dom", path.as_uri()]
    document = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    assert json.loads(html.unescape(re.search(r'data-seen="([^"]*)"', document)[1])) == {
        "title": "<Title>",
        "first": [AWKWARD_NAME.replace("\udcff", "\\udcff")],
        "broken": 0,
        "clip": "inset(0px 80% 0px 0px)",
        "opening": failed.verdict,
        "mark": pytest.approx([8, 30, 6], abs=0.05),
        "marks": 0,
        "picked": [restored.verdict],
        "second": ["volume.tif"],
        "planes": [1, True, "0"],
    }
