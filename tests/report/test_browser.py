import shutil

import pytest

NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome")


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="the browser tests need playwright")
    path = next(filter(None, map(shutil.which, NAMES)), None)
    if path is None:
        pytest.skip("the browser tests need Chromium on the PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser, folder):
    """Opens the report, and afterwards requires that nothing went wrong and nothing else was fetched."""
    address, complaints, requests = (folder / "report.html").as_uri(), [], set()

    def opened(width=1366, **options):
        tab = browser.new_page(viewport={"width": width, "height": 768}, **options)
        tab.on("console", lambda message: complaints.append(message.text))
        tab.on("pageerror", lambda error: complaints.append(str(error)))
        tab.on("request", lambda request: requests.add(request.url))
        tab.goto(address)
        return tab

    yield opened
    assert complaints == []
    assert requests == {address}


def drawn(tab):
    return tab.locator("#responses svg[role=img]").first.locator("g[data-pen]:not(.off) path:visible").count()


def test_the_ranking_sorts_both_ways_with_missing_figures_last(visit, finished):
    tab, records = visit(), finished.document["candidates"]
    stable = [record for record in records if record["status"] != "unstable"]
    for sign in (1, -1):
        tab.locator("#ranking").get_by_role("button", name="Ms").click()
        expected = [record["name"] for record in sorted(stable, key=lambda record: sign * record["ms"])]
        assert tab.locator("#ranking td a").all_inner_texts() == [*expected, "wild"]


def test_designs_are_switched_on_and_off(visit, finished):
    tab = visit()
    entry = tab.locator("#sensitivity .legend").get_by_text("brisk")
    assert (drawn(tab), entry.is_visible()) == (4, False)
    tab.locator("#picker .count").click()
    tab.locator("#picker").get_by_label("brisk").check()
    assert (drawn(tab), entry.is_visible()) == (5, True)
    for button, count in (("All", len(finished.document["candidates"])), ("None", 0), ("Best of each family", 4)):
        tab.get_by_role("button", name=button, exact=True).click()
        assert drawn(tab) == int(tab.locator("#picker .count").inner_text()) == count
    tab.keyboard.press("Escape")
    tab.locator("#responses .legend li:visible").first.hover()
    assert tab.locator("#responses g.faint").count() > 0


def test_a_name_leads_to_its_settings(visit):
    tab = visit()
    gain = tab.locator("#settings").get_by_text("1.9 %/cm")
    assert not gain.is_visible()
    tab.locator("#ranking").get_by_role("link", name="brisk").click()
    assert gain.is_visible()


def test_it_fits_a_phone_and_paper(visit):
    tab = visit(width=360)
    assert tab.evaluate("document.documentElement.scrollWidth") == 360
    tab.emulate_media(media="print")
    tab.set_viewport_size({"width": 688, "height": 1016})  # A4, less its margins.
    assert tab.evaluate("document.documentElement.scrollWidth") == 688
    assert not tab.locator("nav").is_visible()
    assert drawn(tab) == 4


def test_it_reads_without_javascript(visit):
    tab = visit(java_script_enabled=False)
    assert drawn(tab) == 4
    assert tab.locator("#ranking table").is_visible()
    assert not tab.locator("#picker").is_visible()
