"""One line in `esg/options` makes a key, a flag with its help, and a keyword."""

import json
import subprocess
import sys

import pytest
from support import ROOT

# Each family gets the line below, in memory, before anything imports it. The functions that would
# do the work are then replaced by ones that report the value that reached them.
SCRIPT = r"""
import importlib.util, json, re, sys
from pathlib import Path
from unittest import mock

LINE = '    {key}: Annotated[float | None, {kind}("Is new.", "X"{more})] = None\n'
FAMILIES = {
    "curves": {"CurveOptions": ("tilt", "Option", "")},
    "quotes": {"QuoteOptions": ("haircut", "Option", ", files=SWAPTIONS")},
    "histories": {"HistoryOptions": ("scale", "Option", ", files=INDICES")},
    "exports": {"LayoutOptions": ("rounding", "ExportOption", ", files=('csv',)")},
    "validation": {
        "LimitOptions": ("drift_limit", "Limit", ", share_of='it', needs_quotes=False"),
        "OutsideOptions": ("lag", "Option", ""),
    },
}
for module, families in FAMILIES.items():
    spec = importlib.util.find_spec(f"esg.options.{module}")
    source = Path(spec.origin).read_text("utf-8")
    for family, (key, kind, more) in families.items():
        end = re.search(rf'class {family}\b.*?\"{{3}}\n', source, re.S).end()
        source = source[:end] + LINE.format(key=key, kind=kind, more=more) + source[end:]
    sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    exec(source, vars(sys.modules[spec.name]))

from click.testing import CliRunner
import esg
from esg.cli.main import main
from esg.validation.limits import Limits

class Reached(Exception):
    pass

def outcome(call):
    try:
        call()
    except Reached as reached:
        return reached.args[0]
    except esg.InputError as error:
        return str(error)

def case(line, keywords, worker, value_of):
    def stop(*arguments, **named):
        raise Reached(value_of(*arguments, **named))

    def by_flags():
        result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
        raise esg.InputError(result.stderr.removeprefix("error: ").strip())

    with mock.patch(worker, stop):
        text = CliRunner().invoke(main, [line.split()[0], "--help"]).stdout
        flags = re.findall(r"(--\S+) X +Is new", text)
        return {"help": flags, "flag": outcome(by_flags), "keyword": outcome(keywords)}

def of_each(files, key):
    return {name: getattr(file.keys, key) for name, file in files.items()}

Path("file.csv").touch()
mock.patch("esg.api.sets.as_set").start()
export = "esg.formats.catalogue.plan_export", lambda options, *_: options.rounding
print(json.dumps({
    "curve": case(
        "curve file.csv --tilt 0.5",
        lambda: esg.read_curve("file.csv", tilt=0.5),
        "esg.market.curves.definition.CurveDefinition.build",
        lambda keys, *_: keys.tilt,
    ),
    "quotes": case(
        "calibrate m --out n --swaptions s --options equity=o --haircut 0.5",
        lambda: esg.calibrate("m", "n", swaptions="s", options={"equity": "o"}, haircut=0.5),
        "esg.calibration.files.calibrate_file",
        lambda model, out, files, *_, **__: of_each(files, "haircut"),
    ),
    "histories": case(
        "estimate m --out n --rates r --history equity=h --scale 0.5",
        lambda: esg.estimate("m", "n", rates="r", history={"equity": "h"}, scale=0.5),
        "esg.calibration.history.files.estimate_file",
        lambda model, out, files, *_: of_each(files, "scale"),
    ),
    "export": case(
        "export set --out n --layout csv --rounding 0",
        lambda: esg.export("set", "n", layout="csv", rounding=0),
        *export,
    ),
    "export in another layout": case(
        "export set --out n --layout fac --rounding 0",
        lambda: esg.export("set", "n", layout="fac", rounding=0),
        *export,
    ),
    "validation": case(
        "validate file.csv --lag 2 --drift-limit 0.5",
        lambda: esg.validate("file.csv", lag=2, drift_limit=0.5),
        "esg.validation.outside.validator.validate_file",
        lambda path, keys, workers, drift_limit, **_: [
            keys.lag, Limits.given(False, drift_limit=drift_limit).drift_limit
        ],
    ),
}))
"""


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    script = f"import sys; sys.path.insert(0, {str(ROOT)!r})\n{SCRIPT}"
    folder = tmp_path_factory.mktemp("options")
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=folder
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    ("case", "flags", "value"),
    [
        ("curve", ["--tilt"], 0.5),
        ("quotes", ["--haircut"], {"nominal": 0.5, "equity": None}),
        ("histories", ["--scale"], {"nominal": None, "equity": 0.5}),
        ("export", ["--rounding"], 0),
        (
            "export in another layout",
            ["--rounding"],
            "rounding has no meaning in the layout fac; leave it out",
        ),
        ("validation", ["--lag", "--drift-limit", "--haircut", "--history-scale"], [2, 0.5]),
    ],
)
def test_a_new_option_is_one_line(outcomes, case, flags, value):
    assert outcomes[case] == {"help": flags, "flag": value, "keyword": value}


def test_the_help_of_every_command_imports_nothing_heavy():
    script = (
        "import sys; from esg.cli.main import main\n"
        "for name in main.list_commands(None): main([name, '--help'], standalone_mode=False)\n"
        "print(sorted({'numpy', 'pydantic', 'pydantic_core', 'esg.api'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert "--volatility-type" in done.stdout
    assert done.stdout.endswith("[]\n")
