"""The page in headless Chromium."""

import pytest

from mpifit.report.page import fragment, render_page

SCRIPT = "<script>alert(1)</script>"
MODELS = "document.querySelector('#model table')"
# Labels that leave their figure or lie on one another, and anything that widens the page.
FAULTS = """(() => {
  const faults = [], page = document.documentElement;
  if (page.scrollWidth > page.clientWidth) faults.push("the page is too wide");
  for (const svg of document.querySelectorAll(".drawing > svg")) {
    const { width, height } = svg.viewBox.baseVal, name = svg.closest("figure").id;
    const labels = [...svg.querySelectorAll("text")].map((text) => [text.textContent, text.getBBox()]);
    labels.forEach(([text, a], i) => {
      if (a.x < 0 || a.y < 0 || a.x + a.width > width || a.y + a.height > height) faults.push(`${name} clips ${text}`);
      for (const [other, b] of labels.slice(0, i)) {
        const across = Math.min(a.x + a.width, b.x + b.width) - Math.max(a.x, b.x);
        const down = Math.min(a.y + a.height, b.y + b.height) - Math.max(a.y, b.y);
        if (across > 1 && down > 0.35 * a.height) faults.push(`${name} has ${text} on ${other}`);
      }
    });
  }
  return faults;
})()"""


@pytest.fixture
def show(browser, results, tmp_path):
    def show(name, **how):
        (page := tmp_path / f"{name}.html").write_text(render_page(results[name])["report.html"], encoding="utf-8")
        browser.open(page, **how)
        return page

    return show


def test_every_page_opens_without_an_error_a_request_or_a_clipped_label(browser, results, show):
    for name in results:
        page = show(name)
        assert browser.evaluate(FAULTS) == [], name
        assert browser.complaints == [], name
        assert browser.requests == [page.as_uri()], name


def test_the_page_fits_a_phone(browser, show):
    show("run", width=380)
    assert "the page is too wide" not in browser.evaluate(FAULTS)


def test_names_are_text(browser, runs, names):
    browser.open(runs["run"] / "report.html")
    labels = browser.evaluate("[...document.querySelectorAll('#figure-tree text')].map(e => e.firstChild.data)")
    cells = browser.evaluate("[...document.querySelectorAll('#adequacy td')].map(e => e.textContent)")
    assert SCRIPT in labels
    assert set(names[:-1]) <= set(labels)
    assert set(names) <= set(cells)
    assert browser.evaluate("document.querySelector('h1').textContent") == "<b>it's a file.fasta"
    assert browser.evaluate("[document.scripts.length, document.querySelectorAll('img, b').length]") == [1, 0]


def test_a_saved_figure_opens_by_itself(browser, runs):
    browser.open(runs["run"] / "figure-tree.svg")
    assert SCRIPT in browser.evaluate("[...document.querySelectorAll('svg text')].map(e => e.textContent)")
    assert browser.evaluate("document.querySelectorAll('script, parsererror').length") == 0
    assert browser.complaints == []


def test_the_policy_refuses_a_script_that_is_not_the_pages_own(browser, show):
    show("run")
    added = "document.body.append(Object.assign(document.createElement('script'), {text: 'window.ran = true'}))"
    assert browser.evaluate(f"{added}, window.ran") is None
    assert "Content Security Policy" in str(browser.complaints)


def test_the_table_sorts(browser, results, show):
    def click(title):
        browser.click(f"[...{MODELS}.querySelectorAll('th button')].find(e => e.textContent == '{title}')")
        return listed()

    def listed():
        return browser.evaluate(f"[...{MODELS}.tBodies[0].rows].map(row => row.cells[1].textContent)")

    show("released-select")
    table = results["released-select"]["models"]
    lnl, bic = (dict(zip(table["model"], key, strict=True)) for key in (table["lnl"], table["scores"]["BIC"]))
    first = listed()
    assert first == sorted(bic, key=bic.get) != sorted(lnl, key=lnl.get)
    assert click("lnL") == sorted(first, key=lnl.get)
    assert click("lnL") == sorted(first, key=lambda model: -lnl[model])
    assert browser.evaluate(f"[...{MODELS}.querySelectorAll('[aria-sort]')].map(e => e.ariaSort)") == ["descending"]
    # Most of these weights show as <0.001.
    assert click("BIC weight") == first[::-1]
    assert click("Model") not in (first, first[::-1])
    assert click("#") == first
    assert browser.complaints == []


def test_without_scripts_only_the_sorting_is_lost(browser, show):
    seen = "[document.querySelector('main').innerText, document.querySelectorAll('button').length]"
    show("run")
    text, buttons = browser.evaluate(seen)
    show("run", scripts=False)
    plain, none = browser.evaluate(seen)
    assert (plain.split(), none) == (text.split(), 0)
    assert buttons


def test_a_fragment_leaves_its_notebook_alone(browser, results, tmp_path):
    around = '<meta charset="utf-8"><table><tr><th id="a">a</th></tr></table><p class="note plain" id="b">b</p>'
    styles = (
        "['a', 'b'].map(id => getComputedStyle(document.getElementById(id)))"
        ".map(s => [s.font, s.color, s.background, s.padding, s.textAlign, s.position, s.overflowWrap])"
    )
    found = []
    for added in ("", fragment(results["run"])):
        (page := tmp_path / f"{len(added)}.html").write_text(around + added, encoding="utf-8")
        browser.open(page)
        found.append(browser.evaluate(styles))
    assert found[0] == found[1]
    assert browser.evaluate("document.scripts.length") == 0
    assert SCRIPT in browser.evaluate("document.querySelector('.mpifit svg[role=img]').textContent")
