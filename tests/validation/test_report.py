"""The first page of the validation report, and what the terminal shows of a long list."""

import re
from dataclasses import replace
from html import unescape

import pandas as pd
import pytest
from support import esg
from validation_sets import HULL_WHITE, LOGNORMAL

from esg import api
from esg.reports.validation.report import write_report
from esg.validation.results import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::esg.errors.EsgWarning")

MODEL = {"nominal": HULL_WHITE, "assets": {"equity": LOGNORMAL}}
RUN = {"model": MODEL, "scenarios": 400, "years": 20, "steps_per_year": 1}
ARBITRAGE = "Are they free of arbitrage? (martingale tests)"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return api.generate(RUN, tmp_path_factory.mktemp("report") / "set", threads=1)


@pytest.fixture(scope="module")
def sound(stored):
    return api.validate(stored, threads=1)


def pages(validation, folder):
    """Return the HTML of the first page, and of the rest."""
    write_report(validation, folder / "report.html")
    return (folder / "report.html").read_text("utf-8").split("</section>")


def rows(html):
    """Return the cells of each table's rows, under the first of them."""
    table = [re.findall(r"<td.*?>(.*?)</td>", row) for row in html.split("<tr")]
    texts = [[unescape(re.sub("<.*?>", "", cell)) for cell in row] for row in table if row]
    return {first: others for first, *others in texts}


def share(text):
    return float(text.replace("−", "-").removesuffix("%")) / 100


def exported(stored, path, change):
    table = pd.read_parquet(stored.folder)[["scenario", "time", "deflator", "zcb_1", "zcb_10"]]
    change(table).to_csv(path, index=False)
    return path


def test_the_first_page_has_the_error_that_pandas_gives_and_links_that_lead_somewhere(
    stored, sound, tmp_path
):
    first, rest = pages(sound, tmp_path)
    table = pd.read_parquet(stored.folder).pivot(index="scenario", columns="time")
    rolled_cash = table.deflator[20] / table.zcb_1.iloc[:, :-1].prod(axis=1)
    year, error, accepted, _ = rows(first)["rolled cash"]
    assert (year, share(error)) == ("20", pytest.approx(rolled_cash.mean() - 1, rel=0.05))
    (test,) = [test for test in sound.tests if test.name == "rolled cash, year 20"]
    ends = [share(end) for end in accepted.split(" to ")]
    assert ends == pytest.approx([test.lowest - 1, test.highest - 1], rel=0.05)

    assert rows(first)[ARBITRAGE][0] == "Passed"
    assert rows(first)["Do they reprice market quotes? (market consistency)"][0] == "Not tested"
    assert first.count("<img") == 1
    assert set(re.findall('href="#(.*?)"', first)) == set(re.findall('<h2 id="(.*?)"', rest))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_failure_of_any_family_fails_one_question(sound, tmp_path, family):
    failure = replace(sound.tests[-1], family=family, passed=False)
    first, _ = pages(replace(sound, tests=[*sound.tests, failure]), tmp_path)
    assert [cells[0] for cells in rows(first).values()].count("Failed") == 1


def test_many_large_failures_do_not_hide_one_of_another_family(sound, tmp_path):
    failure = replace(sound.tests[-1], passed=False, theory=0.0, highest=1.0)
    large = [replace(failure, family="martingale", name=f"{i}", estimate=9.0) for i in range(5)]
    small = replace(failure, family="moment", name="small", estimate=1.1)
    first, _ = pages(replace(sound, tests=[*large, small]), tmp_path)
    assert list(rows(first))[:3] == ["0", "small", "1"]


def test_untested_arbitrage_is_in_the_headline_and_is_not_green(stored, tmp_path):
    file = exported(stored, tmp_path / "file.csv", lambda table: table.drop(columns="deflator"))
    first, _ = pages(api.validate(file, threads=1), tmp_path)
    assert re.search('class="banner warn">Passed all .* Arbitrage was not tested', first)
    assert rows(first)[ARBITRAGE][0] == "Not tested"


def test_exact_means_of_a_tiny_set_do_not_pass_it_as_free_of_arbitrage(tmp_path):
    run = RUN | {"scenarios": 10, "empirical_martingale": True}
    first, _ = pages(api.validate(api.generate(run, tmp_path / "set", threads=1)), tmp_path)
    assert rows(first)[ARBITRAGE][0] == "Too few scenarios"


def test_a_pass_that_would_miss_a_large_leak_says_so(sound, tmp_path):
    assert "weak" not in pages(sound, tmp_path)[0]
    leaks = [replace(leak, detectable=0.4) for leak in sound.leaks]
    first, _ = pages(replace(sound, leaks=leaks), tmp_path)
    assert re.search('class="banner warn">Passed all .* could leak 40% by year 20', first)


def test_what_the_first_page_cuts_is_counted_and_given_later(sound, tmp_path):
    lines = [f"<b>{i} {'word ' * 80}end" for i in range(9)]
    first, rest = pages(replace(sound, warnings=lines, not_tested=lines), tmp_path)
    assert re.findall(r"(\d) more: see", first) == ["7", "6"]
    assert [unescape(rest).count(line) for line in lines] == [2] * 9
    assert "<b>" not in first + rest


def test_many_failures_give_the_worst_few_and_a_count(stored, tmp_path):
    def leaking(table):
        return table.assign(deflator=table.deflator * 0.99**table.time)

    file = exported(stored, tmp_path / "file.csv", leaking)
    validation = api.validate(file, threads=1)
    failures = [test.name for test in validation.failures]
    lines = esg("validate", file, "--threads", 1).stdout.splitlines()
    shown = [re.split(r"  | \(fails", line)[1] for line in lines if line.startswith("FAIL")]
    assert len(shown) == 6 and set(shown) < set(failures)
    assert f"and {len(failures) - len(shown)} more; --report or --json lists them" in lines

    first, rest = pages(validation, tmp_path)
    assert rows(first)["deflator, excess return a year"][0].startswith("−100.")  # basis points
    assert all(name in rest.split("Results by family")[0] for name in failures)
