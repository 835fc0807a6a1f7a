"""report.html in a real browser, and `spats show`."""

import base64
import os
import re
import shutil

import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service

from tests.support import Project, checksums, field, wait_for

HOSTILE = ["<script>", "</script><script>document.title='x'</script>", "<img src=x onerror=\"document.title='x'\">"]
FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
    --disable-component-update --disable-sync --disable-dev-shm-usage"""


@pytest.fixture(scope="module")
def season(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("season"))
    good = field(1).replace({"gen": dict(zip(["G00", "G01", "G02"], HOSTILE, strict=True))})
    good.loc[30, "y"] += 15
    project.plots = pd.concat([good.assign(site="A <b>#1 50%"), field(2).assign(site="Z", col=1)])
    project.save(output={"figures": "all"})
    project.run(status=1)
    return project


@pytest.fixture(scope="module")
def browser():
    binary, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not binary or not driver:
        pytest.skip("Chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"performance": "ALL", "browser": "ALL"})
    for flag in FLAGS.split() + ["--no-sandbox"] * (os.name == "posix" and os.geteuid() == 0):
        options.add_argument(flag)
    with webdriver.Chrome(options, Service(driver)) as running:
        yield running


@pytest.fixture
def report(season, browser):
    def opened(width=1280):
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        browser.get("about:blank")
        browser.get_log("performance")
        browser.get((season.out / "report.html").as_uri())
        return browser

    return opened


def texts(within, selector):
    return [element.text for element in within.find_elements("css selector", selector)]


def test_the_overview_puts_problems_first_and_leads_to_the_details(report):
    page = report()
    assert texts(page, ".overview tbody th") == ["Z", "A <b>#1 50%"]
    cells = texts(page, ".overview td")
    assert "failed" in cells[0] and "duplicate position" in cells[0]
    assert re.search(r"H² 0\.\d\d\s+CV [\d.]+%", cells[2]) and "1 plot to recheck" in cells[2]
    page.find_elements("css selector", ".overview a")[2].click()
    section = page.find_element("css selector", "details[open]")
    assert all(
        words in section.text for words in ("PS-ANOVA surface", "Variance components", "Effective dim", "plots.csv 32")
    )
    for image in (images := section.find_elements("css selector", "img")):
        page.execute_script("arguments[0].scrollIntoView()", image)
        wait_for(lambda image=image: image.get_property("naturalWidth") > 500)
    assert len(images) == 7
    requests = re.findall(r'"url":"(\w+):', "".join(entry["message"] for entry in page.get_log("performance")))
    assert "file" in requests and set(requests) <= {"file", "data", "about"} and page.get_log("browser") == []


def test_genotypes_sort_and_search_and_stay_text(report):
    page = report()
    page.find_elements("css selector", ".overview a")[2].click()
    table = page.find_element("css selector", "details[open] .genotypes")
    assert texts(table, "td:first-child") == [str(rank) for rank in range(1, 21)]
    table.find_element("css selector", ".more").click()
    table.find_elements("css selector", "th button")[2].click()
    blups = list(map(float, texts(table, "td:nth-child(3)")))
    assert len(blups) == 40 and blups == sorted(blups)
    table.find_element("css selector", "input").send_keys("<")
    assert sorted(texts(table, "td:nth-child(2)")) == sorted(HOSTILE) and page.title == "Field trial report"


def test_it_fits_a_phone_and_prints(report):
    page = report(width=390)
    closed = len(re.findall(rb"/Type\s*/Page\b", base64.b64decode(page.print_page())))
    page.find_element("id", "open-all").click()
    assert page.execute_script("return document.documentElement.scrollWidth") <= 390
    assert len(re.findall(rb"/Type\s*/Page\b", base64.b64decode(page.print_page()))) > closed == 1


def test_show_prints_the_same_tables_without_the_data(season, tmp_path):
    shutil.copytree(season.out, tmp_path / "copy")
    text = season.spats("show", tmp_path / "copy", "--trial", "A <b>#1 50%", "--trait", "y", "--top", 0).stdout
    assert all(words in text for words in ("Outliers", "Variance components", "Effective dimensions", *HOSTILE))
    best = season.table("genotypes").query("trait == 'y' and rank == 1").iloc[0]
    assert re.search(rf"\n +1 +{re.escape(best['genotype'])} +{best['blup']:.2f} ", text) and "count" not in text
    assert checksums(tmp_path / "copy", "*") == checksums(season.out, "*")
    assert "Did you mean 'count'" in season.spats("show", "results", "--trait", "cuont", status=2).stderr
