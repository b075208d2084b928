"""Every curve here is made from Z = 0.3 − sin θ + 0.5 cos 2θ, which is the source of truth."""

import math

import numpy as np
import pytest

from dbs_protocol.errors import InputError
from dbsloop.design.prc.curve import Prc
from dbsloop.design.prc.file import read_prc
from dbsloop.design.prc.sources import load_prc

PHASES = np.linspace(0, math.tau, 41)


def curve(phases):
    return 0.3 - np.sin(phases) + 0.5 * np.cos(2 * phases)


def rows(form, turn):
    return "".join(form.format(phase * turn / math.tau, curve(phase)) for phase in PHASES)


def test_derivatives():
    prc = Prc.from_samples(10, PHASES, curve(PHASES), 4)
    assert prc(1.0) == pytest.approx(curve(1.0))
    assert prc(1.0, 1) == pytest.approx(-math.cos(1) - math.sin(2))
    assert prc(1.0, 2) == pytest.approx(math.sin(1) - 2 * math.cos(2))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (rows("{},{}\n", math.tau), "utf-8"),
        ("# cell 4\n" + rows("  {}   {}\n", 1), "utf-8"),
        ("Phase (°);Z\r\n" + rows("{};{}\r\n", 360).replace(".", ","), "cp1252"),
        ('"response"\t"phase"\n' + rows("{1}\t{0}\n", 360), "utf-16"),
        (",phase,phase_shift\n" + rows("7,{},{}\n", 1) + "8,0.5,\n", "utf-8-sig"),
    ],
    ids=["bare", "spaces", "decimal commas", "swapped", "index and gap"],
)
def test_files_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "z.csv").write_bytes(text.encode(encoding))
    assert load_prc(str(tmp_path / "z.csv"), 10)(PHASES) == pytest.approx(curve(PHASES))


def test_noise_does_not_reach_the_slope(tmp_path):
    random = np.random.default_rng(0)
    phases = random.uniform(0, math.tau, 400)
    np.savetxt(tmp_path / "z.csv", np.c_[phases, curve(phases) + random.normal(0, 0.1, 400)])
    slope = load_prc(str(tmp_path / "z.csv"), 10)(PHASES, 1)
    assert slope == pytest.approx(-np.cos(PHASES) - np.sin(2 * PHASES), abs=0.1)


@pytest.mark.parametrize(
    ("text", "period", "message"),
    [
        (rows("{},{}\n", 1), None, "--period"),
        (rows("{},{}\n", 25), 10, "not one cycle"),
        (rows("{}\n", 1), 10, "two columns"),
        ("phase_rad,z\n" + rows("{},{}\n", 3), 10, "empty"),
        ("0,1\n0.5,oops\n", 10, "not a number"),
        ("0,1\n1,1\n", 10, "at least 5"),
    ],
    ids=["no period", "no unit", "one column", "half a cycle", "text", "short"],
)
def test_bad_files(tmp_path, text, period, message):
    (tmp_path / "z.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        load_prc(str(tmp_path / "z.csv"), period)


def test_a_comment_under_the_header_does_not_hide_its_units(tmp_path):
    rows = (f"{d},{10 - 10 * np.cos(np.radians(d)):.4f}" for d in range(0, 360, 15))
    (tmp_path / "a.csv").write_text("\n".join(["phase_deg,shift_deg", "# cell 4, day 2", *rows]))
    assert read_prc(tmp_path / "a.csv", 0.05)(np.array([np.pi])) == pytest.approx(0.349, abs=0.001)
