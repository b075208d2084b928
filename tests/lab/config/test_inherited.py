"""No limit and no cap loosens unless a person writes a looser value for it."""

import tomllib

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

from dbs_controller.settings import ControllerSettings
from dbs_plant.drivers.pulse_pal import PulsePalSettings
from dbs_protocol.safety.limits import Limits
from dbsloop.cli.options import overrides
from dbsloop.config import load_config
from dbsloop.studies.scoreboard.plants import named

ELECTRODE = {"max_amplitude_ma": 0.1, "max_phase_charge_nc": 15.0}
PULSE_PAL = {"kind": "pulse-pal", "port": "COM3", "ma_per_volt": 1.0}
STIMULATORS = [
    PULSE_PAL,
    {"kind": "emulated"},
    {"kind": "lsl-markers"},
    {"kind": "ttl", "port": "COM4", "pulse": {"current_ma": -0.01, "width_us": 60.0}},
]
CURRENT_KEY = {
    "fixed-phase": "current_ma",
    "continuous": "current_ma",
    "threshold": "max_current_ma",
    "self-tuning": "max_current_ma",
    "prc-lookup": "max_current_ma",
    "off": None,
}


def chain(folder, *tables, preset=None):
    """Write each table as a file that extends the one before. Return the last."""
    last = preset
    for number, table in enumerate(tables):
        path = folder / f"{number}.toml"
        path.write_text(tomli_w.dumps(table | ({"extends": str(last)} if last else {"version": 1})))
        last = path
    return last


def stimulator(**keys):
    return {"plant": {"stimulator": keys}}


def currents_ma(config):
    used = [config.controller.strategy, *(each.strategy for each in config.experiment.conditions)]
    keys = ("current_ma", "max_current_ma")
    return [getattr(each, key) for each in used for key in keys if hasattr(each, key)]


@pytest.mark.parametrize(
    ("later", "changes"),
    [
        (stimulator(**PULSE_PAL), {}),
        ({}, {f"plant.stimulator.{key}": value for key, value in PULSE_PAL.items()}),
        ({}, {"plant.stimulator": PulsePalSettings(**PULSE_PAL)}),
        (stimulator(**PULSE_PAL), {"plant.stimulator": None}),
        ({}, {"plant": None}),
        ({}, {"plant.stimulator.limits": Limits(max_pulse_rate_hz=50)}),
    ],
    ids=["extends", "set", "object", "none", "no plant", "other limits"],
)
def test_the_limits_outlast_their_stimulator(tmp_path, later, changes):
    first = stimulator(limits=ELECTRODE, resume_within_s=0.2)
    found = load_config(chain(tmp_path, first, later), changes).plant.stimulator
    assert (found.limits.max_amplitude_ma, found.limits.max_phase_charge_nc) == (0.1, 15)
    assert found.resume_within_s == 0.2
    assert "contact_area_cm2" in found.unset_limits
    assert "max_amplitude_ma" not in found.unset_limits


def test_the_controller_s_limits_outlast_its_table():
    changes = {"controller": ControllerSettings(baseline_s=7)}
    found = load_config({"controller": {"limits": ELECTRODE}}, changes).controller
    assert (found.baseline_s, found.limits.max_amplitude_ma) == (7, 0.1)


def test_a_real_stimulator_inherits_only_the_stricter_of_a_preset_s_limits(tmp_path):
    path = chain(tmp_path, {"seed": 1}, stimulator(**PULSE_PAL), preset="tremor")
    assert load_config(path).plant.stimulator.limits == Limits(max_amplitude_ma=1)
    assert load_config(tmp_path / "0.toml").plant.stimulator.limits.max_phase_charge_nc == 20_000


def test_defaults_that_a_run_spelt_out_are_still_unset_on_another_stimulator(tmp_path):
    spelt = tomllib.loads(load_config("default").to_toml())
    found = load_config(chain(tmp_path, spelt, stimulator(**PULSE_PAL))).plant.stimulator
    assert set(found.unset_limits) == set(Limits.model_fields)


def test_a_saved_simulation_lends_a_real_stimulator_no_looser_limit(tmp_path):
    spelt = tomllib.loads(load_config("tremor").to_toml())
    path = chain(tmp_path, spelt, {"seed": 1}, stimulator(**PULSE_PAL))
    assert load_config(path).plant.stimulator.limits == Limits(max_amplitude_ma=1)
    assert load_config(tmp_path / "1.toml").plant.stimulator.limits.max_phase_charge_nc == 20_000


def test_a_later_file_can_confirm_a_default_that_a_saved_config_lists_as_unset(tmp_path):
    spelt = tomllib.loads(load_config(stimulator(**PULSE_PAL)).to_toml())
    path = chain(tmp_path, spelt, stimulator(limits={"max_amplitude_ma": 3.0}))
    unset = load_config(path).plant.stimulator.unset_limits
    assert set(Limits.model_fields) - set(unset) == {"max_amplitude_ma"}


def test_the_last_set_of_a_key_wins():
    key = "controller.limits"
    sets = [f"{key}.max_amplitude_ma=3", f"{key}={{max_amplitude_ma=2}}"]
    found = load_config("default", overrides([*sets, f"{key}.max_amplitude_ma=0.1"]))
    assert found.controller.limits.max_amplitude_ma == 0.1


def test_none_for_a_limit_itself_restores_its_default():
    table = stimulator(limits=ELECTRODE)
    one = load_config(table, {"plant.stimulator.limits.max_amplitude_ma": None})
    assert one.plant.stimulator.limits == Limits(max_phase_charge_nc=15)
    assert load_config(table, {"plant.stimulator.limits": None}).plant.stimulator.limits == Limits()


def test_every_arm_of_four_way_follows_a_lower_current():
    def found(current_ma):
        return currents_ma(load_config("four-way", {"controller.strategy.current_ma": current_ma}))

    assert found(-0.05) == [-0.05, -0.05, 0.05]
    assert found(-2) == [-2, -1, 1]


def test_a_condition_keeps_its_own_current_and_otherwise_follows():
    conditions = [
        {"name": "own", "strategy": {"kind": "continuous", "current_ma": -0.3}},
        {"strategy": {"kind": "continuous"}},
    ]
    changes = {"experiment.conditions": conditions, "controller.strategy.current_ma": -0.05}
    assert currents_ma(load_config("phase-scan", changes)) == [-0.05, -0.3, -0.05]


def test_another_strategy_gives_no_more_than_a_preset_s_low_current():
    assert currents_ma(load_config("open-ephys", {"controller.strategy.kind": "continuous"})) == [
        -0.05
    ]


def test_the_clinical_scoreboard_keeps_a_stricter_limit(tmp_path):
    path = chain(tmp_path, stimulator(limits={"max_phase_width_us": 100}), preset="tremor")
    limits = named(str(path), clinical=True).plant.stimulator.limits
    assert (limits.max_phase_width_us, limits.max_waveform_ms) == (100, 1)


def test_a_controller_alone_keeps_the_limits_that_its_config_sets_for_the_stimulator():
    table = stimulator(limits=ELECTRODE) | {"controller": {"limits": {"compliance_v": 20}}}
    found = load_config(table).for_another_device().controller.limits
    assert found == Limits(**ELECTRODE, compliance_v=20)


values = st.sampled_from([0.02, 0.3, 2.0, 40.0, 9000.0])
limits = st.dictionaries(st.sampled_from(sorted(Limits.model_fields)), values, max_size=3)
steps = st.fixed_dictionaries(
    {},
    optional={
        "plant.stimulator": st.sampled_from(STIMULATORS),
        "plant.stimulator.limits": limits,
        "controller.limits": limits,
        "controller.strategy.kind": st.sampled_from(sorted(CURRENT_KEY)),
        "current_ma": st.sampled_from([0.01, 0.05, 0.5, 2.5]),
    },
)


def dotted(prefix, value):
    if not isinstance(value, dict):
        return {prefix: value}
    return {k: v for key, each in value.items() for k, v in dotted(f"{prefix}.{key}", each).items()}


def nested(flat):
    table = {}
    for key, value in flat.items():
        *path, last = key.split(".")
        inner = table
        for name in path:
            inner = inner.setdefault(name, {})
        inner[last] = value
    return table


@settings(max_examples=300)
@given(
    preset=st.sampled_from([None, "default", "tremor", "clinical", "lsl", "four-way"]),
    files=st.lists(steps, min_size=1, max_size=4),
    sets=steps,
    removed=st.sampled_from([None, None, "plant.stimulator", "plant"]),
)
def test_no_chain_is_looser_than_the_last_value_written(
    tmp_path_factory, preset, files, sets, removed
):
    layers, written, cap_ma = [], {}, None
    for step in (*files, sets):
        flat = {k: v for key, value in step.items() for k, v in dotted(key, value).items()}
        current_ma = flat.pop("current_ma", None)
        if preset == "four-way":  # its first condition is any strategy, so keep it one that loads
            flat.pop("controller.strategy.kind", None)
            flat |= {"controller.strategy.current_ma": -current_ma} if current_ma else {}
            cap_ma = current_ma or cap_ma
        elif current_ma and (key := CURRENT_KEY.get(flat.get("controller.strategy.kind"))):
            flat[f"controller.strategy.{key}"] = cap_ma = current_ma
        written |= {key: value for key, value in flat.items() if ".limits." in key}
        layers.append(flat)
    changes = layers.pop() | ({removed: None} if removed else {})
    path = chain(tmp_path_factory.mktemp("chain"), *map(nested, layers), preset=preset)
    config = load_config(path, changes)
    # What a run saves, and gives to its two sides, must be as strict.
    for each in (config, load_config(tomllib.loads(config.to_toml()))):
        found = {"plant.stimulator": each.plant.stimulator, "controller": each.controller}
        for key, value in written.items():
            owner, name = key.split(".limits.")
            assert getattr(found[owner].limits, name) == value
        if cap_ma:
            assert all(one is not None and abs(one) <= cap_ma for one in currents_ma(each))
