"""Every control of the page, by real keys and clicks, and the address that remembers them."""

import re
import shlex
import shutil
from pathlib import Path

from playwright.sync_api import expect

from tests.analysis import planted
from tests.analysis.planted import HOSTILE
from tests.dashboard.conftest import centre, choose, dashboard, figure, retype, show


def column(page, name):
    place = page.locator("#runs th button").all_text_contents().index(name) + 1
    return page.locator(f"#runs tbody td:nth-child({place})")


def saved(page, button):
    with page.expect_download() as download:
        button.click()
    return Path(download.value.path()).read_text()


def test_a_query_is_typed_run_on_the_chosen_study_and_kept_in_the_address(opened, served, outs):
    with opened(f"{served}#tab=sql&study=2") as page:
        query, cells = page.locator("#query"), page.locator("#answer td")
        retype(query, "SELECT count(*)\nFROM runs -- all")
        expect(query).to_have_value("SELECT count(*)\nFROM runs -- all")
        held = []
        page.route("**/api/sql*", held.append)
        query.press("Control+Enter")
        expect(page.locator("#answer")).to_have_text("Running the query…")
        while not held:
            page.wait_for_timeout(20)
        held[0].continue_()
        page.unroute("**/api/sql*")
        expect(cells).to_have_text(["1"])
        choose(page.locator("#study"), str(outs[3]))
        expect(cells).to_have_text(["2"])
        page.reload()
        expect(query).to_have_value("SELECT count(*)\nFROM runs -- all")
        expect(cells).to_have_text(["2"])

        page.get_by_label("all 4 studies").click()
        retype(query, "SELECT DISTINCT variant FROM runs WHERE variant[1] IN ('=', '<') ORDER BY 1")
        page.locator("#ask").click()
        expect(cells).to_have_text([HOSTILE[4], HOSTILE[0], "=1+1"])
        assert saved(page, page.locator("#csv")).splitlines()[-2:] == [HOSTILE[0], "'=1+1"]
        retype(query, "FROM rnus")
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        expect(page.locator("#answer")).to_contain_text("Did you mean runs?")


def test_the_filter_takes_what_the_table_shows_and_says_why_nothing_is_left(opened, served):
    with opened(f"{served}#tab=runs&study=3") as page:
        ids, box = page.locator("#runs a"), page.locator("#filter")
        expect(ids).to_have_count(2)
        assert sorted(column(page, "agent.gamma").all_text_contents()) == ["0.977", "0.99996"]
        assert "same" not in page.locator("#runs th button").all_text_contents()
        for text, left in {
            "agent.gamma=0.977": "a",
            "agent.gamma > 0.977": "b",
            "Stage=Train 81723": "b",
            f"seed={2**62 + 1}": "a",
            "agent.hidden=[64, 64]": "a",
        }.items():
            retype(box, text)
            expect(ids).to_have_text([left])
        for text, reason in {
            "gamma=1": "There is no column gamma. Did you mean agent.gamma?",
            "stage=serch": "No run that is left has stage=serch. They have train.",
            f"seed={2**62}": f"They have 81723; {2**62 + 1}.",
        }.items():
            retype(box, text)
            expect(page.locator("#filter-trouble")).to_contain_text(reason)


def test_the_table_is_paged_sorted_and_picked_from_and_a_link_carries_it_all(opened, served, outs):
    with opened(f"{served}#tab=runs") as page:
        count, scroll = page.locator("#count"), page.locator("#tab-runs .scroll").first
        page.get_by_role("button", name="Next").click()
        expect(count).to_have_text("51 to 98 of 98 runs")
        page.get_by_role("button", name="Previous").click()
        scroll.hover()
        page.mouse.wheel(0, 400)
        expect(scroll).not_to_have_js_property("scrollTop", 0)
        page.get_by_role("button", name=re.compile("^seed")).click()
        expect(scroll).to_have_js_property("scrollTop", 0)
        expect(column(page, "seed").first).to_have_text("4")
        page.keyboard.press("Enter")  # The heading has kept the focus.
        expect(column(page, "seed").first).to_have_text("0")

        retype(page.locator("#filter"), "stage=ablation seed<2")
        page.get_by_label("Pick all that match").click()
        expect(page.locator("#picked span")).to_have_text("20 runs picked")
        page.get_by_role("button", name="Clear").click()
        for run_id in ("ablation-0", "ablation-35"):
            page.get_by_label(f"Pick {run_id}", exact=True).press("Space")
        page.get_by_label("picked only").click()
        key, labels = page.locator("#compare .legend"), [f"{HOSTILE[0]}, dqn, seed 0", "=1+1, ppo, seed 0"]
        expect(key.locator("span")).to_have_text(labels)
        page.get_by_role("button", name="Compare").click()
        curve = figure(page, "Learning curve")
        choose(curve.get_by_label("Data"), "next (test)")
        assert "=1+1, ppo, seed 0" in saved(page, curve.get_by_role("button", name="SVG"))
        page.set_viewport_size({"width": 1280, "height": 400})
        page.keyboard.press("End")
        expect(curve.get_by_role("heading")).not_to_be_in_viewport()
        expect(key).to_be_in_viewport()

        with page.context.expect_page() as second:
            page.get_by_role("link", name="ablation-35").click(modifiers=["Control"])
        page = second.value
        expect(page.locator("dialog h2")).to_contain_text(labels[1])
        page.get_by_text("All settings").click()
        expect(page.locator("dialog details td").first).to_be_visible()
        page.get_by_role("button", name="Copy").click()
        command = shlex.split(page.evaluate("navigator.clipboard.readText()"))
        assert command[:4] == ["raydispatch", "rerun", str(outs[0]), "ablation-35"]
        page.get_by_role("button", name="Day", exact=True).click()
        page.get_by_label("Start of the window").press("End")
        expect(figure(page, "Dispatch").locator(".xtick").nth(1)).to_be_visible()
        assert (
            figure(page, "Dispatch").locator(".plot").evaluate("p => p.layout.xaxis.range[0]") > "2022-01-03"
        )
        page.keyboard.press("Escape")
        expect(page.locator("#filter")).to_have_value("stage=ablation seed<2")
        expect(page.locator("#runs a")).to_have_text(["ablation-0", "ablation-35"])
        expect(page.locator("th[aria-sort=ascending]")).to_have_text("seed")
        expect(figure(page, "Learning curve").get_by_label("Data")).to_have_value("next (test)")
        page.go_back()
        expect(page.locator("dialog h2")).to_contain_text(labels[1])
        page.mouse.click(20, 200)
        with page.context.expect_page() as report:
            page.get_by_role("link", name="Report").click()
        expect(report.value.locator("h1")).to_have_text("planted")


def test_the_searchs_menus_and_picks_outlast_a_reload_and_a_double_click_clears_them_all(opened, served):
    with opened(f"{served}#tab=search&picked=0/search-3-0") as page:
        pareto, contour = figure(page, "Pareto front"), figure(page, "Contour")
        choose(page.locator("[data-choice=across]"), "levels")
        expect(contour.locator(".xtitle")).to_have_text("levels")
        expect(page.locator("[data-choice=across]")).to_be_focused()
        choose(page.locator("[data-choice=second_better]"), "higher")
        expect(page.locator("[data-choice=second_better] [selected]")).to_have_text("higher")
        choose(page.locator("[data-choice=second]"), "gas")
        expect(pareto).to_contain_text("doesn't say which way gas is better, and lower is taken")
        page.reload()
        expect(contour.locator(".xtitle")).to_have_text("levels")
        expect(pareto.locator(".xtitle")).to_have_text("Gas")
        picked = "plot => plot.data.flatMap(t => t.selectedpoints ?? []).length"
        assert contour.locator(".plot").evaluate(picked)

        frame = figure(page, "History").locator(".nsewdrag")
        (x, _), box = centre(frame), frame.bounding_box()
        page.mouse.dblclick(x, box["y"] + 2, delay=20)
        expect(page.locator("#picked")).to_be_hidden()
        page.wait_for_function(f"plot => !({picked})(plot)", arg=contour.locator(".plot").element_handle())


def test_switching_between_studies_shows_each_ones_own_numbers_also_on_s3(opened, s3, tmp_path):
    local = planted.store(tmp_path / "here", *planted.ablation(lambda *_: 1234, ["near"], seeds=1), name="A")
    planted.store(s3.out, *planted.ablation(lambda *_: 5678, ["far"], seeds=2, hours=24), name="B")
    with dashboard(local, s3.out) as address, opened(address) as page:
        findings = page.locator("#findings")
        expect(findings).to_contain_text("1,234")
        page.locator("#study").focus()
        for key in ("ArrowDown", "ArrowUp", "ArrowDown"):
            page.keyboard.press(key)
        expect(findings).to_contain_text("5,678")
        show(page, "runs", 1)
        page.get_by_role("link", name="ablation-1").click()
        expect(page.locator(".command pre")).to_contain_text(f"rerun {s3.out} ablation-1")
        expect(figure(page, "Dispatch").locator(".js-line").first).to_be_attached()
        page.get_by_role("button", name="Close").click()
        show(page, "sql", 1)
        page.locator("#ask").click()
        expect(page.locator("#answer td")).to_have_text(["ablation", "done", "2", "0"])

        shutil.rmtree(local)
        show(page, "study", 1)
        choose(page.locator("#study"), str(local))
        expect(page.locator("#trouble")).to_contain_text("There is no study")
        expect(page.locator("h1")).to_have_text("A")
        expect(page.locator("#state")).to_have_text("unreachable")
        assert not re.search(r"5,?678|far|2 of 2", page.locator("#tab-study").text_content())
