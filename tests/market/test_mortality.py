"""Mortality tables in the layouts and units in which they are published."""

import csv
import re
import tomllib

import numpy as np
import pytest
from examples import rates_model
from support import SHARED, needs_shared

import esg
from esg.errors import EsgWarning, InputError

pytestmark = pytest.mark.filterwarnings(
    "error::esg.EsgWarning", "ignore:.*(pays in only|columns are not used):esg.EsgWarning"
)
RATES = [0.0062, 0.0068, 0.0074]
FEMALE_RATES = [0.004, 0.0044, 0.0048]
HMD_TITLE = "Nowhere, {} (period 1x1), Males\tLast modified: 03 Jan 2025;  Methods Protocol: v6\n\n"


def deaths(mortality, years=3, **life):
    """The death rates that a valuation uses, recovered from the benefits that it reports."""
    policy = {"name": "p", "type": "with-profits", "savings": 1, "guaranteed_rate": 0, "age": 60}
    policy |= {"maturity": years + 1, "mortality": mortality, "dynamic_lapses": False}
    policy["fund"] = {"share": 0, "bonds": [{"notional": 1, "coupon": 0, "maturity": 1}]}
    model = rates_model({"model": "deterministic"}, {"flat": 0.0})
    run = {"model": model, "scenarios": 20, "years": years + 1, "steps_per_year": 1}
    paid = esg.value({"products": [policy | life]}, run=run)["p"].flows[0]
    return paid[:years] / paid[::-1].cumsum()[::-1][:years]


@pytest.fixture
def file(tmp_path):
    def write(text, name="table.csv", **keys):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return {"file": str(tmp_path / name), **keys}

    return write


def by_age(header, *columns, first=60, separator=","):
    rows = [(first + i, *cells) for i, cells in enumerate(zip(*columns, strict=True))]
    return header + "\n" + "".join(separator.join(map(str, row)) + "\n" for row in rows)


def soa_table(number, axes, header, rows, scaling=0):
    return (
        f"\nTable # ,{number}\nTable Description:,Part {number}\nScaling Factor:,{scaling}\n"
        f'"Row, Column (if applicable)->id:",{axes}\n\nRow\\Column,{header}\n{rows}'
    )


SOA_TITLE = "Table Name:,Made-up table\nTable Identity:,0\n"
ULTIMATE = "60,0.0062\n61,0.0068\n62,0.0074\n63,0.008\n"
SELECT = "58,0.001,0.002\n59,0.0011,0.0021\n60,0.0012,0.0022\n"
SELECT_AND_ULTIMATE = (
    SOA_TITLE + soa_table(1, "Age,Duration", "1,2", SELECT) + soa_table(2, "Age", "1", ULTIMATE)
)
DECIMALS = [*RATES, 0.008]
PER_MILLE = [6.2, 6.8, 7.4, 8]
SURVIVORS = (1e5 * np.cumprod([1, *(1 - np.array(DECIMALS))])).tolist()
CENTRAL = (-np.log1p(-np.array(DECIMALS))).tolist()
HMD_ROWS = "  {0} 60 0.5 {1}\n  {0} 61 0.5 0.0068\n  {0} 62 0.5 0.0074\n  {0} 63+ 1.5 1.0000\n"
HMD = HMD_TITLE.format("Life tables") + "  Year   Age   mx   qx\n"


@pytest.mark.parametrize(
    "text",
    [
        by_age("age,qx", DECIMALS),
        by_age("age,qx_dc", DECIMALS),
        by_age("Age x,q(x)", DECIMALS),
        by_age("age,qx ‰", PER_MILLE),
        by_age("age,qx (‰)", PER_MILLE),
        by_age("age,qx (per mille)", PER_MILLE),
        by_age("age,1000 qx", PER_MILLE),
        by_age("age,1000qx", PER_MILLE),
        by_age("age,qx x 1000", PER_MILLE),
        by_age("age,qx_per_1000", PER_MILLE),
        by_age('age,"Deaths per 1,000"', PER_MILLE),
        by_age("age;qx", ["6,2 ‰", "0,68%", "7,4‰", "80 bp"], separator=";"),
        by_age("age;qx (per 100,000)", [620, 680, 740, 800], separator=";"),
        by_age("Deaths per 1,000\nage,qx", PER_MILLE),
        by_age("age,Males", DECIMALS),
        by_age("age,lx,v", SURVIVORS, [0.97, 0.94, 0.91, 0.88, 0.85]),
        by_age("age;lx", SURVIVORS, separator=";"),
        by_age("x,lx,dx,qx,Lx,ex", SURVIVORS[:4], [1] * 4, DECIMALS, [1] * 4, [1] * 4),
        by_age("age,mx", CENTRAL),
        HMD + HMD_ROWS.format(2020, 0.0062),
        SOA_TITLE + soa_table(1, "Age", "1", ULTIMATE),
    ],
)
def test_every_layout_and_unit_gives_the_same_deaths(file, text):
    np.testing.assert_allclose(deaths(file(text)), RATES, rtol=1e-10)


def test_rates_per_mille_below_one_are_not_decimals(file):
    table = file(by_age("age,qx ‰", [0.41, 0.44, 0.48, 0.52, 0.57], first=30))
    np.testing.assert_allclose(deaths(table, 2, age=30), [0.00041, 0.00044], rtol=1e-10)


def test_columns_may_be_given_by_position_in_an_export_of_the_soa(file):
    table = file(SOA_TITLE + soa_table(1, "Age", "1", ULTIMATE), columns={"age": 1, "qx": 2})
    np.testing.assert_allclose(deaths(table), RATES)


def following_the_hint(table, **life):
    """The deaths once the first key that the error proposes has been set."""
    with pytest.raises(InputError) as refusal:
        deaths(table, **life)
    hint = re.search(r'\b(?:unit|year|table) = (?:"[^"]+"|\d+)', str(refusal.value))[0]
    return deaths(table | tomllib.loads(hint), **life)


@pytest.mark.parametrize("age", [20, 30, 45, 60, 85])
@pytest.mark.parametrize("scale", [100, 1000, 10_000, 100_000])
def test_the_hint_for_a_missing_unit_gives_the_right_rates(file, age, scale):
    """The table is Makeham's law as Dickson, Hardy and Waters give it, times 1.5."""
    rates = np.round(1.5 * (0.00022 + 2.7e-6 * 1.124 ** np.arange(age, age + 4.0)), 6)
    table = file(by_age("age,qx", np.round(rates * scale, 4).tolist(), first=age))
    np.testing.assert_allclose(following_the_hint(table, age=age), rates[:3], rtol=1e-9)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (by_age("Deaths per 1,000\nage,qx", PER_MILLE), {"unit": "percent"}),
        (by_age("age,qx ‰", PER_MILLE), {"unit": "percent"}),
        (by_age("age,qx", ["6.2‰", 6.8, 7.4, 8]), {}),
        (HMD + HMD_ROWS.format(2019, 0.009) + HMD_ROWS.format(2020, 0.0062), {}),
        (HMD + HMD_ROWS.format(2020, 0.0062), {"year": 2021}),
        (SOA_TITLE + soa_table(1, "Age", "1", ULTIMATE) + soa_table(2, "Age", "1", "60,1\n"), {}),
        (SOA_TITLE + soa_table(1, "Age", "1", by_age("", PER_MILLE), scaling=3), {}),
    ],
)
def test_other_hints_work_when_followed(file, text, keys):
    np.testing.assert_allclose(following_the_hint(file(text, **keys)), RATES, rtol=1e-10)


def test_heavy_but_possible_mortality_is_read_as_decimals(file):
    """Lives on disability pensions die at about 3% a year from a young age."""
    table = file(by_age("age,qx", [0.03] * 4, first=30))
    np.testing.assert_allclose(deaths(table, age=30), 0.03)


def test_a_title_does_not_rescale_rates_that_are_decimals(file):
    with pytest.warns(EsgWarning, match="look like decimals"):
        rates = deaths(file(by_age("Survivors per 100 000 births\nage,qx", DECIMALS)))
    np.testing.assert_allclose(rates, RATES)


WOMEN = [*FEMALE_RATES, 0.005]
SURVIVING_WOMEN = (1e5 * np.cumprod([1, *(1 - np.array(WOMEN))])).tolist()
BY_SEX = [
    by_age("age,sex,qx", "MMMM", DECIMALS) + by_age("", "FFFF", WOMEN),
    by_age("Age,Female,Male", WOMEN, DECIMALS),
    by_age("age,qx_m,qx_f", DECIMALS, WOMEN),
    by_age("age,qx (male),qx (female)", DECIMALS, WOMEN),
    by_age("age,Hommes ‰,Femmes ‰", PER_MILLE, [4, 4.4, 4.8, 5]),
    by_age("age,Male lx,Female lx", SURVIVORS, SURVIVING_WOMEN),
    by_age("age,Male,Female", SURVIVORS, SURVIVING_WOMEN),
    HMD_TITLE.format("Death rates").replace(", Males", "")
    + by_age(
        "Age Year Female Male", [2020] * 4, -np.log1p(-np.array(WOMEN)), CENTRAL, separator=" "
    ),
]


@pytest.mark.parametrize("text", BY_SEX)
def test_each_sex_has_its_own_rates(file, text):
    np.testing.assert_allclose(deaths(file(text), sex="M"), RATES, rtol=1e-10)
    np.testing.assert_allclose(deaths(file(text), sex="female"), FEMALE_RATES, rtol=1e-10)


def test_a_file_for_each_sex(file):
    tables = {"male": file(by_age("age,qx", DECIMALS)), "female": {"first_age": 60, "rates": WOMEN}}
    np.testing.assert_allclose(deaths(tables, sex="M"), RATES)
    np.testing.assert_allclose(deaths(tables, sex="F"), FEMALE_RATES)


def test_a_life_without_a_sex_takes_the_mean_and_is_told_so(file):
    mean = np.mean([RATES, FEMALE_RATES], axis=0)
    with pytest.warns(EsgWarning, match='mean of the two.*sex = "unisex"'):
        np.testing.assert_allclose(deaths(file(BY_SEX[0])), mean)
    np.testing.assert_allclose(deaths(file(BY_SEX[0]), sex="unisex"), mean)


def test_a_sex_is_not_read_unless_the_table_needs_it(file):
    np.testing.assert_allclose(deaths(file(by_age("age,qx", DECIMALS)), sex="2"), RATES)
    with pytest.raises(InputError, match="sex: '2' is not understood; write M or F"):
        deaths(file(BY_SEX[0]), sex="2")


@pytest.mark.parametrize(
    ("years_in_force", "rates"),
    [(0, [0.0012, 0.0022, 0.0074]), (1, [0.0021, 0.0068, 0.0074]), (2, RATES), (30.5, RATES)],
)
def test_select_rates_go_by_the_age_at_entry(file, years_in_force, rates):
    table = file(SELECT_AND_ULTIMATE)
    np.testing.assert_allclose(deaths(table, years_in_force=years_in_force), rates)


def test_a_life_without_years_in_force_is_ultimate_and_is_told_so(file):
    with pytest.warns(EsgWarning, match="take the ultimate rates"):
        np.testing.assert_allclose(deaths(file(SELECT_AND_ULTIMATE)), RATES)


@pytest.mark.parametrize(
    ("text", "life", "message"),
    [
        (by_age("age,lx", [100, 99, 99.5, 98]), {}, "line 4.*survivors cannot rise"),
        (by_age("age,lx", SURVIVORS[:4]), {}, "covers the ages 60 to 62, and 60 to 63"),
        (by_age("age,qx", [0.0062, "", 0.0074, 0.008]), {}, "line 3.*missing"),
        (by_age("age,qx", [0.0062, -0.0068, 0.0074, 0.008]), {}, "line 3.*not between 0 and 1"),
        (by_age("age,qx %", [0.62, 0.68, 0.74, 180]), {}, "line 5.*not between 0 and 1"),
        ("age,qx\n60,0.006\n65,0.01\n", {}, "line 3.*each whole age once"),
        (by_age("age,sex,qx", "1122", DECIMALS), {}, "'1' is not understood as a sex"),
        (by_age("age,qx_2019,qx_2020", DECIMALS, DECIMALS), {}, "give its header"),
        (HMD_TITLE.format("Deaths") + "Year Age Female Male\n2020 60 5 6\n", {}, "holds deaths"),
        (SOA_TITLE + soa_table(1, "Age,Year", "2020,2021", SELECT), {}, "goes by age and year"),
        ("Content Type:,Projection Scale\n" + soa_table(1, "Age", "1", ULTIMATE), {}, "improvem"),
        (SELECT_AND_ULTIMATE, {"age": 61, "years_in_force": 0}, "entry ages 58 to 60"),
        (SELECT_AND_ULTIMATE, {"years_in_force": 0.5}, "needs whole years"),
        (SELECT_AND_ULTIMATE.replace("0.0022", ""), {"years_in_force": 0}, "no select rate"),
    ],
)
def test_bad_tables(file, text, life, message):
    with pytest.raises(InputError, match=message):
        deaths(file(text), **life)


def published_rows(name):
    with (SHARED / "data" / "mortality" / name).open(encoding="cp1252", newline="") as lines:
        rows = [row for row in csv.reader(lines) if row and row[0].isdigit()]
    return [[float(cell) for cell in row[1:] if cell] for row in rows]


@needs_shared
@pytest.mark.parametrize("name", ["soa_t17.csv", "th_dc_00_02.csv"])
def test_published_aggregate_tables(name):
    rates = deaths({"file": str(SHARED / "data" / "mortality" / name)}, 40, age=45)
    np.testing.assert_allclose(rates, np.ravel(published_rows(name)[45:85]), rtol=1e-10)


@needs_shared
def test_a_published_select_table():
    """It has entry ages 0 to 80 with 15 select years each, and then ultimate ages from 15."""
    rows = published_rows("soa_t428.csv")
    expected = [*rows[42][3:], *np.ravel(rows[81:][57 - 15 : 65 - 15])]
    table = {"file": str(SHARED / "data" / "mortality" / "soa_t428.csv")}
    np.testing.assert_allclose(deaths(table, 20, age=45, years_in_force=3), expected, rtol=1e-10)
