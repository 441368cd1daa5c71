import json
import re
import shlex
import subprocess
import sys

import pytest
from support import ROOT, esg

from esg.cli.commands.curve import command
from esg.market.curves.keys import CurveKeys


def test_json_is_at_the_files_own_terms(save):
    path = save("10Y;3\n6M;2\n")
    result = json.loads(esg("curve", path, "--unit", "percent", "--json").stdout)
    assert result["terms"] == [0.5, 10]
    assert result["discount_factors"] == pytest.approx([1.02**-0.5, 1.03**-10])


def test_table_and_plot(save, tmp_path):
    result = esg("curve", save("1,0.02\n2,0.03\n"), "--plot", tmp_path / "curve.png")
    assert re.search(r"2 +0.94259591 +3.0000% +2.9559% +4.0098%", result.stdout)
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "text",
    [
        "1,2.5\n",
        "term,Base case,Up\n1,0.02,0.03\n",
        "Country,Euro,Japan\n1,0.02,0.01\n",
        "360,0.02\n",
        "term,forward\n1,0.02\n",
        "date,1Y,2Y\n01/02/2025,0.02,0.03\n",
        "date,1Y,2Y\n2025-01-30,0.02,0.03\n2025-01-31,0.02,0.03\n",
    ],
)
def test_the_hint_works_as_a_flag_and_as_a_key(save, text):
    path = save(text)
    refused = esg("curve", path)
    assert refused.exit_code == 2
    flag = re.search(r'--[\w-]+ ("[^"]+"|\S+)', refused.stderr)[0]
    assert esg("curve", path, *shlex.split(flag)).exit_code == 0

    model = '[nominal]\nmodel = "deterministic"\n[nominal.curve]\nfile = "table.csv"\n'
    key = re.search(r'\w+ = "[^"]+"', esg("curve", save(model, "model.toml")).stderr)[0]
    assert esg("curve", save(model + key, "model.toml")).exit_code == 0


def test_every_key_of_a_file_has_a_flag():
    assert set(CurveKeys.model_fields) - {"column"} <= {option.name for option in command.params}


def test_a_model_files_curves(tmp_path):
    model = ROOT / "models/full.model.toml"
    result = json.loads(esg("curve", model, "--json", "--plot", tmp_path / "a.png").stdout)
    first = [part["discount_factors"][0] for part in (result, result["real"], result["breakeven"])]
    assert first[1] == pytest.approx(first[0] / first[2])
    assert esg("curve", model, "--unit", "percent").exit_code == 2


def test_reading_a_curve_loads_no_heavy_library(save):
    code = (
        "import sys; from esg.market.curves.definition import read_curve; read_curve(sys.argv[1]); "
        "print(*{'pandas', 'scipy', 'matplotlib', 'python_calamine'} & set(sys.modules))"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code, save("1,0.02\n")], text=True)
    assert loaded.strip() == ""
