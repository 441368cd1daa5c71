"""The manual's site: its generated reference, its formulas and what a search finds."""

import importlib
import inspect
import json
import pkgutil
import re
import shutil
import tomllib

import pytest
from manual import commands, keys
from manual.key_tables import MODEL_FILE, PAGES
from support import ROOT

import esg
from esg.io.spec import Spec
from esg.models import model

pytestmark = pytest.mark.filterwarnings("ignore::Warning:myst_parser")  # of its own deprecations

# The classes that users do not write, though no listed table inherits from them.
NOT_WRITTEN = set(
    """
    ConvergenceInputs Curve Draws ExercisePart AnnuityPart FundPart ImportedCredit ImportedIndex
    ImportedRates ImportedRun Inventory Manifest OneSexTable Part Pooled QuoteKeys SeriesKeys
    Transitions _InFile _RatedInFile _RealWorldCredit
    """.split()  # noqa: SIM905
)
SEARCHES = {
    "market-consistent": "how-to/calibration",
    "martingale test": "how-to/validation",
    "TVOG": "how-to/valuation",
    "LSMC": "method/valuation",
    "GMWB": "reference/annuities",
    "smile": "how-to/smile",
    "IFRS 17": "tutorials/quarter-end",
}


def test_every_key_has_a_description():
    assert keys.undescribed() == {}


def test_every_table_of_keys_is_in_the_reference():
    specs = set()
    for module in pkgutil.walk_packages(esg.__path__, "esg."):
        if module.name != "esg.__main__":
            classes = inspect.getmembers(importlib.import_module(module.name), inspect.isclass)
            specs |= {member for _, member in classes if Spec in getattr(member, "__mro__", ())}
    tables = [table for page in PAGES.values() for table in page if table.spec]
    listed = {base for table in tables for base in table.spec.__mro__}
    assert {spec.__name__ for spec in specs - listed} == NOT_WRITTEN
    assert set(MODEL_FILE) == set(model._KEYS)
    for table in tables:
        assert {*table.takes, *table.hidden} <= set(table.spec.model_fields), table.title


def test_types_and_defaults_are_in_the_words_of_toml():
    run = keys.page("run")
    assert "| `scenarios` | whole number ≥\N{NO-BREAK SPACE}1 | required |" in run
    assert '| `sampler` | `"pseudo"`, `"sobol"` | `"pseudo"` |' in run
    assert "| `swap_terms` | list of whole numbers from 1 to 200 | `[7]` |" in run
    assert "| `curve` | [Curve](curve.md#curve) | required |" in keys.page("model")
    assert "| `--threads` | whole number | all cores | Threads to use." in commands.page()


def test_the_diagram_has_the_enforced_layers():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    layers = settings["tool"]["importlinter"]["contracts"][0]["layers"]
    diagram = (ROOT / "docs" / "how-to" / "layers.svg").read_text("utf-8")
    rows = {}
    for height, name in re.findall(r'y="(\d+)"><tspan[^>]*>(\w+)', diagram):
        rows.setdefault(height, []).append(name)
    assert [" | ".join(names) for names in rows.values()] == layers


@pytest.fixture(scope="module")
def small_site(tmp_path_factory):
    """A site of the real glossary and settings, with a stand-in for each page that it links."""
    build = pytest.importorskip("sphinx.cmd.build")
    source = tmp_path_factory.mktemp("docs")
    (source / "reference").mkdir()
    glossary = shutil.copy(ROOT / "docs" / "reference" / "glossary.md", source / "reference")
    pages = set(re.findall(r"\]\(([^)#]*)", (source / glossary).read_text("utf-8")))
    for page in pages:
        (source / "reference" / page).parent.mkdir(exist_ok=True)
        (source / "reference" / page).write_text("# Page\n")
    names = sorted(path.relative_to(source).as_posix() for path in source.rglob("*.md"))
    links = " ".join(f"[Page]({name})" for name in names)
    (source / "index.md").write_text(f"# Start\n\n$\\sigma^2 < 1$\n\n## Part\n\n{links}\n")
    site = tmp_path_factory.mktemp("site")
    assert build.main(["-qW", "-c", str(ROOT / "docs"), str(source), str(site)]) == 0
    return site


@pytest.mark.parametrize("term", SEARCHES)
def test_a_term_leads_to_a_page_that_uses_it(small_site, term):
    # Sphinx's search ranks a main index entry that equals the query above any match in the text.
    script = (small_site / "searchindex.js").read_text("utf-8")
    index = json.loads(script[script.index("(") + 1 : -1])
    ((page, _, is_main),) = index["indexentries"][term.lower()]
    assert (index["docnames"][page], is_main) == (SEARCHES[term], True)
    text = (ROOT / "docs" / f"{SEARCHES[term]}.md").read_text("utf-8")
    assert term.lower() in " ".join(text.lower().split())


def test_a_page_and_its_formulas_need_no_network(small_site):
    page = (small_site / "index.html").read_text("utf-8")
    assert "<msup><mi>&#x003C3;</mi><mn>2</mn></msup>" in page
    assert not re.search(r'<(script|link|img)[^>]*"(https?:)?//', page)
