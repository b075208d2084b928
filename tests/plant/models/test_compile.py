import importlib
import subprocess
import sys

import numpy as np

from dbs_plant.models.base import Drive
from dbs_plant.models.neural import ensemble
from dbs_plant.models.neural.neurons import Neural


def test_reading_a_config_loads_neither_numba_nor_scipy():
    script = """
import sys
from dbsloop.config import load_config
from dbs_plant.models import MODELS
load_config("default")
for kind in MODELS.built_in:
    MODELS.settings_class(kind)
print(*sorted({"numba", "scipy"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []


def test_a_kernel_follows_an_edit_to_a_function_in_another_file(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "edited_kernel.py").write_text(
        "from dbs_plant.compile import kernel\n"
        "from edited_field import field\n"
        "run = kernel(lambda: field())\n"
    )
    for value in (1, 22):
        (tmp_path / "edited_field.py").write_text(
            f"from dbs_plant import shared\nfield = shared(lambda: {value})\n"
        )
        result = importlib.import_module("edited_kernel").run()
        del sys.modules["edited_kernel"], sys.modules["edited_field"]
        assert result == value


def test_no_size_of_block_compiles_anything_once_neurons_are_built():
    model = Neural(size=2, max_step=0.05).build(None, np.random.default_rng(0))
    for samples in (1, 3):
        model.advance(Drive.silence(samples, model.rate_hz, 1))
    assert len(ensemble._order.signatures) == 1
