import os
from pathlib import Path

import numpy as np
import pytest

from dbsloop.config import load_config
from dbsloop.design.cache import table_path


@pytest.mark.parametrize("source", ["~/z.csv", "{home}/12:30.csv"])
def test_a_table_is_designed_again_when_its_curve_changes(source, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    source, phases = source.format(home=tmp_path), np.linspace(0, 2 * np.pi, 20)
    design = {"prc": source, "beta": 1, "u_max": [0.1], "phases": 1, "period": 6}
    config, tables = load_config("prc-lookup", {"design": design}), []
    for day, shape in enumerate((np.sin, np.cos)):
        file = Path(source).expanduser()
        np.savetxt(file, np.c_[phases, shape(phases)])
        os.utime(file, (86400 * day, 86400 * day))
        tables.append(table_path(config).read_text())
    assert tables[0] != tables[1]
