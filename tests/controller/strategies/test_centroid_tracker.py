import numpy as np
import pytest

from dbs_controller.strategies.centroid.tracker import CentroidTracker
from dbs_plant.models.population.bonhoeffer_van_der_pol import BonhoefferVanDerPol


def track(path, method="area", longest=3000):
    tracker = CentroidTracker(longest, method)
    for point in np.asarray(path).tolist():
        tracker.step(*point)
    return tracker.cycle


def polygon(corners, samples):
    """Once around, with as many samples on each side as given, so at an uneven speed."""
    ends = np.roll(corners, -1, axis=0)
    sides = [
        np.linspace(a, b, n, endpoint=False) for a, b, n in zip(corners, ends, samples, strict=True)
    ]
    return np.concatenate(sides)


ANGLES = np.linspace(0, np.pi, 400)
TRIANGLE = polygon([(0, 0), (4, 0), (0, 3)], (500, 100, 200))
HALF_DISC = np.concatenate(
    [np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]), np.linspace((-1, 0), (1, 0), 90)[1:-1]]
)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("cycles", [1.02, 2.6])
@pytest.mark.parametrize(
    ("path", "method", "expected"),
    [
        (TRIANGLE, "area", (4 / 3, 1)),
        (TRIANGLE, "wire", (1.5, 1)),
        (HALF_DISC, "area", (0, 4 / (3 * np.pi))),
        (HALF_DISC, "wire", (0, 2 / (np.pi + 2))),
    ],
)
def test_shapes_with_a_known_centroid(path, method, expected, cycles, direction):
    looped = np.tile(np.roll(path[::direction], 37, axis=0), (3, 1))[: round(cycles * len(path))]
    assert track(looped, method).centroid == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("coupling", "expected"),
    [
        (0.1, (-0.126, 0.705)),
        (0.2, (-0.098, 0.702)),
        (0.3, (-0.085, 0.703)),
        (0.4, (-0.081, 0.709)),
    ],
)
def test_the_population_s_centroid_after_one_cycle(coupling, expected):
    """The expected values are from the shoelace formula on a finely sampled cycle."""
    rng = np.random.default_rng(4)
    model = BonhoefferVanDerPol(coupling=coupling).build(None, rng)
    path = model.free_run(model.period / 50, 110)
    for start in range(0, 50, 7):
        cycle = path[start : start + 56]
        assert np.hypot(*np.subtract(track(cycle).centroid, expected)) < 0.02
        noisy = cycle + rng.normal(0, 0.05 * path.std(axis=0), cycle.shape)
        assert np.hypot(*np.subtract(track(noisy).centroid, expected)) < 0.05


def circle(turns):
    angles = np.arange(round(50 * turns)) * 2 * np.pi / 50
    return np.column_stack([np.cos(angles), np.sin(angles)])


def test_it_follows_a_cycle_that_drifts_and_shrinks_at_any_scale():
    progress = np.linspace(0, 1, 2000)[:, None]
    path = (circle(40) * 0.1**progress + progress * [0.6, -0.3]) * [1e-6, 1e3] + [5e-3, 0]
    x, y = track(path).centroid
    assert ((x - 5e-3) * 1e6, y / 1e3) == pytest.approx((0.6, -0.3), abs=0.02)


def test_pulses_do_not_throw_it():
    path = circle(10)
    path[::19] += [0.3, -0.2]
    assert track(path).centroid == pytest.approx((0, 0), abs=0.04)


def test_it_says_when_there_is_no_cycle():
    noise = np.random.default_rng(0).normal(size=(3000, 2))
    assert track(circle(0.8)) is None
    assert track(noise, longest=150) is None
    assert track(circle(5)[:, [0, 0]]) is None
    assert track(np.zeros((500, 2))) is None
    assert track(np.concatenate([circle(5), 0.01 * noise[:200]]), longest=150) is None
    assert track(np.concatenate([noise[:300], circle(8)]), longest=150) is not None
