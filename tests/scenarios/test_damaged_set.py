import pickle

import pytest

import esg
from esg.scenarios.store.scenario_set import DamagedSet


def test_the_error_carries_its_file_and_fault_back_from_a_worker(tmp_path):
    model = {"nominal": {"model": "deterministic", "curve": {"flat": 0.02}}}
    stored = esg.generate({"model": model, "scenarios": 2, "years": 1}, tmp_path / "set")
    (tmp_path / "set" / "part-0000000.parquet").unlink()
    with pytest.raises(DamagedSet) as raised:
        stored.to_numpy("deflator")
    error = pickle.loads(pickle.dumps(raised.value))
    assert (error.file, error.fault) == ("part-0000000.parquet", "is missing")
    assert str(error) == str(raised.value)
