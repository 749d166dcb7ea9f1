import shutil
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from zoo import mm1

import desim as ds
from desim.cli import main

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


def test_a_result_as_a_frame_and_in_a_notebook():
    result = ds.steady_state(mm1(), until=1e5, gradient=True, seed=1)
    assert result.to_frame().set_index(["output", "param"]).value["jobs", "mu"] == result.gradient("jobs", "mu").value
    assert "<table" in result._repr_html_()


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
