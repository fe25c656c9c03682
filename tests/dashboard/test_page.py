"""The dashboard in a real browser."""

import os
from pathlib import Path

from playwright.sync_api import expect

from raydispatch import Results
from tests.analysis.planted import HOSTILE
from tests.dashboard.conftest import centre, choose, dashboard, figure, retype, show
from tests.study.conftest import bench  # noqa: F401

SCRIPT = HOSTILE[0]


def test_a_running_study_updates_its_page_and_keeps_each_runs_log(opened, bench, cli):  # noqa: F811
    variants = {"base": {}, "falls": {"fault": "raise"}, "crashes": {"fault": "exit"}, SCRIPT: {"bonus": 5}}
    ablation = {"seeds": 1, "variants": variants}
    experiment = bench.experiment(system="chatty:Chatty", ablation=ablation, resources={"max_concurrent": 1})
    path, gate = f"{Path(__file__).parent}{os.pathsep}{os.environ['PYTHONPATH']}", bench.folder / "gate"
    driver = bench.launch(
        "run", experiment, "--out", bench.out, env={"PYTHONPATH": path, "HILL_GATE": str(gate)}
    )
    try:
        bench.wait_until((bench.out / "manifest.json").exists, driver)
        with dashboard(bench.out) as address, opened(address) as page:
            page.evaluate("window.neverReloaded = true")
            expect(page.locator("#ended")).to_have_text("3 of 4")
            expect(page.locator("#state")).to_have_text("running")
            expect(page.locator(".bars").last).to_contain_text(SCRIPT)
            expect(figure(page, "Learning now").locator(".js-line")).to_have_count(1)
            clock = page.locator(".clock")
            expect(clock).not_to_have_text(clock.text_content())
            gate.touch()
            expect(page.locator("#ended")).to_have_text("4 of 4")
            expect(page.locator("#state")).to_have_text("finished")
            expect(page.locator("#findings")).to_contain_text(f"1 of 1 run of {SCRIPT}, entropy collapsed")
            expect(page.locator("#findings")).to_contain_text("3 runs warned: RuntimeWarning: thin air")
            page.locator("#status li", has_text="fell off").locator("a").click()
            expect(page.locator("#log")).to_contain_text("<b>climbing</b>")
            assert page.evaluate("window.neverReloaded")
    finally:
        gate.touch()
        driver.communicate(timeout=300)

    results = Results(bench.out)
    ids = {run.variant: run.run_id for run in results.runs()}
    stdout, stderr, warning = results.log(ids[SCRIPT])
    assert stdout.text == "<b>climbing</b> with bonus 5\na word from compiled code\n"
    assert stderr == ("stderr", "out of breath\n") and "chatty.py" in warning.text
    assert "out of breath" in results.log(ids["crashes"])[1].text
    printed = cli("logs", bench.out, "--run", ids["falls"]).stdout
    assert "with bonus 0\n" in printed and "in _go_wrong" in printed and printed.endswith("fell off\n")


def test_trials_picked_in_one_view_are_picked_in_all_and_a_click_opens_the_run(opened, served):
    with opened(served) as page:
        show(page, "search")
        titles = page.locator("#search h3").all_inner_texts()
        assert titles[:5] == ["History", "Importance", "Parallel coordinates", "Contour", "Pareto front"]
        history = figure(page, "History")
        star = history.locator(".scatterlayer .trace").nth(3).locator(".point")
        (x, _), frame = centre(star), history.locator(".nsewdrag").bounding_box()
        page.mouse.move(frame["x"] + 2, frame["y"] + frame["height"] - 2)
        page.mouse.down()
        page.mouse.move(x + 4, frame["y"] + 1, steps=5)
        page.mouse.up()
        expect(page.locator("#picked span")).to_have_text(
            "10 runs picked"
        )  # Trials 0 to 3; two were confirmed.
        picked = "plot => plot.data.flatMap(t => t.selectedpoints?.map(i => t.customdata[i]) ?? [])"
        assert set(figure(page, "Contour").locator(".plot").evaluate(picked)) == {0, 1, 2, 3}
        lines = "plot => plot.data.filter(t => t.meta === 'picked').flatMap(t => t.customdata)"
        assert set(figure(page, "Parallel coordinates").locator(".plot").evaluate(lines)) == {0, 1, 2, 3}

        page.get_by_role("button", name="Compare").click()
        expect(page.locator("#count")).to_have_text("1 to 10 of 10 runs")
        expect(page.locator("#compare tbody td:first-child")).to_have_text(["gamma", "weight", "levels"])

        show(page, "search")
        page.mouse.move(*centre(star))
        expect(history.locator(".hovertext")).to_contain_text("trial 3")
        page.mouse.click(*centre(star))
        expect(page.locator("dialog h2")).to_contain_text("trial 3")
        expect(page.locator(".command pre")).to_contain_text("search-3-0 --out rerun-")
        page.get_by_role("link", name="confirm seed 2").click()
        expect(page.locator("dialog h2")).to_contain_text("ppo, trial 3, seed 2")


def test_on_a_phone_runs_are_filtered_sorted_and_opened_and_names_stay_text(opened, served):
    with opened(served, viewport={"width": 390, "height": 800}, is_mobile=True, has_touch=True) as page:
        for tab in ("study", "search", "runs"):
            show(page, tab)
            assert page.evaluate("document.documentElement.scrollWidth") == 390
        assert page.locator("#findings tbody td:first-child").all_text_contents()[:5] == HOSTILE
        retype(page.locator("#filter"), "alert seed >= 3 stage=ablation")
        expect(page.locator("#runs tbody td:nth-child(4)")).to_have_text([SCRIPT] * 4)
        page.get_by_role("button", name="test_profit").click()
        profits = page.evaluate(
            "[...document.querySelectorAll('#runs a')].map(a => runsTable.runs.get(a.text).test_profit)"
        )
        assert profits == sorted(profits, reverse=True)
        page.locator("#runs a").first.click()
        expect(page.locator("dialog h2")).to_contain_text(SCRIPT)
        labels = ["Price", "Balance: this run", "Balance: optimum"]
        expect(figure(page, "Dispatch").locator(".annotation-text")).to_have_text(labels)
        assert not page.locator("body script, main a[href^='//']").count()


def test_a_study_of_the_first_release_and_one_without_an_optimum_open(opened, served, outs):
    with opened(f"{served}#study=1") as page:
        expect(page.locator("#findings")).to_contain_text("highest mean profit: 49,164")
        show(page, "search", 1)
        expect(figure(page, "History").locator(".point").first).to_be_visible()
        show(page, "runs", 1)
        page.get_by_role("link", name="ablation-d60576bc0c32").click()
        expect(page.locator("dialog")).to_contain_text("No output is stored")
        expect(page.locator("dialog")).to_contain_text("Power (MW): optimum")
        page.locator("#close").click()
        choose(page.locator("#study"), str(outs[2]))
        page.get_by_role("link", name="ablation-0", exact=True).click()
        expect(figure(page, "Dispatch").locator(".annotation-text")).to_have_text(["Price", "Balance"])
