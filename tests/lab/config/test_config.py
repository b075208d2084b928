import runpy
import tomllib

import pytest

from dbsloop import InputError
from dbsloop.config import load_config, parse_override, presets
from support.paths import ROOT, SAMPLES


@pytest.mark.parametrize("name", presets())
def test_a_resolved_preset_reads_back_the_same(name):
    config = load_config(name)
    assert config.description
    assert load_config(tomllib.loads(config.to_toml())).model_dump() == config.model_dump()


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("plant.model.coupeling=1", "'plant.model.coupeling'. Did you mean 'plant.model.coupling'"),
        ("plant.coupling=1", "'plant.coupling'. Did you mean 'plant.model.coupling'"),
        ("controler.budget_ms=1", "'controler.budget_ms'. Did you mean 'controller.budget_ms'"),
        ("duration=1", "Did you mean 'duration_s'"),
        ("plant.model.kind=rosler", "Did you mean 'rossler'"),
        ("plant.model.size=many", "'plant.model.size' should be a valid integer"),
        ("plant.model.size=0", "greater than or equal to 1; it is 0"),
        ("plant.model.psi=nan", "'plant.model.psi' should be a finite number"),
        ("plant.model=3", "'plant.model' should be a table"),
        ("clock=fast", "'realtime', 'lockstep' or 'inline'"),
        ("link.endpoint=tcp://0.0.0.0:5600", "loopback"),
        ("link.endpoint=5600", "'link.endpoint' should be a valid string"),
    ],
)
def test_a_wrong_key_or_value_names_itself(override, message):
    with pytest.raises(InputError) as error:
        load_config("vulnerable-phase", dict([parse_override(override)]))
    assert message in str(error.value)


def test_a_new_kind_starts_from_its_own_defaults():
    overrides = {"plant.model.size": 7, "plant.model.kind": "rossler"}
    config = load_config("vulnerable-phase", overrides | {"controller.strategy.kind": "off"})
    assert (config.plant.model.size, config.plant.model.coupling) == (7, 0.1)
    assert config.controller.strategy.model_dump() == {"kind": "off"}


def test_none_restores_a_default():
    override = parse_override("controller.strategy.amplitude_unit=none")
    assert load_config("rossler", dict([override])).controller.strategy.amplitude_unit is None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_extends_another_and_its_paths_are_its_own(tmp_path, encoding):
    (tmp_path / "base.toml").write_text('extends = "default"\nseed = 4\n')
    text = 'extends = "base.toml"\r\n[plant.model] # µ\r\nkind = "recording"\r\npath = "a.csv"\r\n'
    (tmp_path / "mine.toml").write_bytes(text.encode(encoding))
    config = load_config(tmp_path / "mine.toml")
    assert (config.seed, config.plant.model.path) == (4, tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed = 1,5\n", "line 1.*\n  seed = 1,5"),
        ("version = 2\n", "newer dbsloop"),
        ('extends = "c.toml"\n', "extends itself"),
        ('extends = "rosler"\n', "Did you mean 'rossler'"),
    ],
)
def test_a_bad_file(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_config(tmp_path / "c.toml")


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    (tmp_path / "c.toml").write_bytes('seed = 1\ndescription = "Тест"'.encode("cp1251"))
    with pytest.raises(InputError, match="not UTF-8 at line 2"):
        load_config(tmp_path / "c.toml")


def test_a_stored_config_of_version_1_keeps_every_value():
    def contains(whole, part):
        if not isinstance(part, dict):
            return whole == part
        return all(contains(whole[key], value) for key, value in part.items())

    path = SAMPLES / "run-v1" / "config.toml"
    assert contains(tomllib.loads(load_config(path).to_toml()), tomllib.loads(path.read_text()))


def test_the_reference_page_is_current():
    script = runpy.run_path(str(ROOT / "scripts" / "config_reference.py"))
    assert script["PAGE"].read_text() == script["page"](), "run scripts/config_reference.py"
