import json
import re
import shutil
import subprocess
from importlib.resources import files
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from checks import near
from zoo import mm1

import desim as ds
from desim.cli import main
from desim.report.page import metamodel_for, write_page

matplotlib.use("agg")
NAME = '<b>&"'


def test_each_plot_draws_its_data(tmp_path):
    result = ds.steady_state(mm1(), until=1e5, gradient=True, seed=1)
    bars = ds.plot.sensitivities(result, "jobs")
    assert sorted(bar.get_width() for bar in bars.patches) == pytest.approx([-5, 5], rel=0.15)  # 1 / (1 - load)
    path = ds.plot.path(mm1(), 50, seed=1)
    assert set(np.diff(path.lines[0].get_ydata())) == {-1, 0, 1}
    running = ds.plot.convergence(mm1(), "jobs", 1e5, seed=1)
    assert running.lines[1].get_ydata()[-1] == pytest.approx(4, rel=0.1)
    curve = ds.plot.what_if(ds.what_if(mm1(), [{"mu": 1.2}, {"mu": 1.0}], until=1e5, seed=1), "jobs", "mu")
    assert curve.lines[0].get_ydata() == pytest.approx([4, 2], rel=0.1)
    covered = ds.plot.coverage(ds.analysis.coverage(lambda u, level: (u - level, u), np.linspace(0, 1, 500), 0))
    assert covered.lines[1].get_ydata() == pytest.approx(covered.lines[1].get_xdata(), abs=0.01)
    search = ds.plot.progress(ds.optimize(mm1(), "jobs + 4 * mu", bounds={"mu": (0.9, 3)}, seed=1))
    assert search.lines[0].get_ydata()[-1] == pytest.approx(3.2 + 4 * 0.8**0.5, rel=0.05)
    for i, ax in enumerate([bars, path, running, curve, covered, search]):
        ax.figure.savefig(tmp_path / f"plot{i}.png", dpi=60)


def test_a_plot_carries_the_warnings_of_what_it_draws():
    heavy, keywords = mm1(0.98), {"until": 3e3, "outputs": ["jobs"], "seed": 1}
    pictures = [
        ds.plot.sensitivities(ds.steady_state(heavy, gradient=True, **keywords), "jobs"),
        ds.plot.convergence(mm1(1.2), "jobs", 3e3, seed=1),
        ds.plot.what_if(ds.what_if(mm1(0.5), [{"mu": 0.55}, {"mu": 1}], **keywords), "jobs", "mu"),
        ds.plot.what_if(ds.Metamodel.fit(heavy, {"mu": (1, 2)}, points=4, **keywords), "jobs", "mu"),
        ds.plot.progress(ds.optimize(mm1(), "jobs + 4 * mu", bounds={"mu": (0.9, 3)}, max_events=1e5, seed=1)),
    ]
    for ax in pictures:
        assert ax.get_title("left").startswith("warning: ")
        matplotlib.pyplot.close(ax.figure)


def page_of(tmp_path, model, result):
    write_page(tmp_path / "page.html", "page", model, result, workers=1)
    page = (tmp_path / "page.html").read_text("utf-8")
    return page, json.loads(re.search(r'id="data">(.*?)</script>', page)[1])


def test_the_doubts_about_the_sliders_stand_beside_them(tmp_path):
    """The run itself is sound; those at the heavy end of the sliders are too short."""
    result = ds.steady_state(mm1(0.6), until=5e4, outputs=["jobs"], gradient=True, seed=1)
    before, sliders = page_of(tmp_path, mm1(0.6), result)[0].split("<h2>What if</h2>")
    assert not result.warnings and 'class="warning">' not in before
    assert 1 <= sliders.count("The runs behind the sliders: at ") <= 3


@pytest.mark.skipif(not shutil.which("node"), reason="it needs Node.js")
def test_the_page_predicts_as_the_metamodel_does(tmp_path):
    result = ds.steady_state(mm1(0.4), until=2e4, outputs=["jobs"], gradient=True, seed=1)
    data, metamodel = page_of(tmp_path, mm1(0.4), result)[1], metamodel_for(mm1(0.4), result, workers=1)
    predict = re.search(r"^function predict.*?^}", files("desim.report").joinpath("page.js").read_text(), re.S | re.M)[
        0
    ]
    script = f"const data = {json.dumps(data)}; {predict}; console.log(predict(data.metamodel.outputs[0][1], [1, -1]))"
    shown = json.loads(subprocess.run(["node"], input=script, capture_output=True, text=True, check=True).stdout)
    (first, (_, high)), (second, (low, _)) = metamodel.region.items()
    e = metamodel.predict(**{first: high, second: low})["jobs"]
    assert shown == pytest.approx([e.value, e.low, e.high], abs=1e-3 * e.half_width)


@pytest.mark.slow
def test_the_sliders_keep_to_the_horizon(tmp_path):
    """Jobs do not wait for each other, so the mean number up to time 1 is 1 / e, against 1 in the long run."""
    rate = ds.Exponential(rate=ds.Param("mu", 1))
    day = ds.Network({"desk": ds.Station(servers=np.inf, arrivals=ds.Exponential(rate=1), service=rate)}, horizon=1)
    keywords = {"outputs": ["desk.jobs"], "gradient": True, "seed": 1}
    for result, jobs in (
        (ds.transient(day, replications=4000, **keywords), 1 / np.e),
        (ds.steady_state(day, 1e4, **keywords), 1),
    ):
        metamodel = metamodel_for(day, result, workers=1)
        near(metamodel.predict()["desk.jobs"], jobs)
        assert not any("set aside" in warning for warning in metamodel.warnings)


def test_a_result_as_a_frame_and_in_a_notebook():
    result = ds.steady_state(mm1(), until=1e5, gradient=True, seed=1)
    assert result.to_frame().set_index(["output", "param"]).value["jobs", "mu"] == result.gradient("jobs", "mu").value
    assert "<table" in result._repr_html_()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="it needs Chromium")
def test_the_page_in_a_browser(tmp_path):
    from playwright.sync_api import sync_playwright

    text = (Path(__file__).parents[2] / "models/tandem.toml").read_text().replace("drill", f"'{NAME}'")
    (tmp_path / "line.toml").write_text(text)
    with pytest.raises(SystemExit, match="0"):
        main(["run", str(tmp_path / "line.toml"), "--seed", "1", "--report", str(tmp_path / "out.html")])
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, errors, requests = browser.new_page(offline=True), [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "out.html").as_uri())
        assert NAME in page.locator("svg").first.text_content() and page.locator("b").count() == 0

        def sojourn():
            return float(page.locator("#answers tr", has_text="system.sojourn").locator("td").nth(1).inner_text())

        assert sojourn() == pytest.approx(5 + 1 / 0.45 + 1.25, rel=0.04) and page.locator("#edge").is_hidden()
        slider = page.locator("#sliders label", has_text="mu1")
        slider.locator("input").press("End")
        mu = float(slider.locator("output").inner_text())
        assert mu > 1.02 and sojourn() == pytest.approx(1 / (mu - 0.8) + 1 / 0.45 + 1.25, rel=0.04)
        assert "mu1" in page.locator("#edge").inner_text()
        page.screenshot(path=tmp_path / "page.png", full_page=True)
        browser.close()
    assert not errors and len(requests) == 1
