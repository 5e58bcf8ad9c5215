import numpy as np
import pytest
from scipy import stats

from scanmend.core.learning.safeguard import clearly_helps, supported_share


def test_it_is_students_paired_test():
    rng = np.random.default_rng(0)
    verdicts = set()
    for _ in range(100):
        before, after = rng.normal(5, 1, 12), rng.normal(4, 1, 12)
        expected = stats.ttest_rel(before, after, alternative="greater").pvalue < 0.01
        assert clearly_helps(before, after, chance=0.01) == expected
        verdicts.add(expected)
    assert len(verdicts) == 2


def test_a_small_gain_or_few_parts_are_not_enough():
    before = np.full(20, 10.0)
    assert clearly_helps(before, 0.95 * before)
    assert not clearly_helps(before, 0.95 * before, least_gain=0.1)
    assert not clearly_helps(before, before)
    assert not clearly_helps([9, 9, 9, np.nan], [1, 1, 1, 1])


def test_a_correction_is_cut_to_what_the_other_data_show():
    rng = np.random.default_rng(0)
    fault = rng.normal(size=(40, 50))
    misfit = fault + rng.normal(size=fault.shape)
    misfit[:5] = np.nan
    assert supported_share(misfit, 4 * fault) == pytest.approx(0.25, abs=0.02)
    assert supported_share(misfit, 0.5 * fault) == 1
    assert supported_share(misfit, -fault) == supported_share(misfit, 0 * fault) == 0


def test_a_correction_fitted_to_noise_or_to_one_place_is_refused():
    rng = np.random.default_rng(0)
    assert not any(supported_share(*rng.normal(size=(2, 16, 30))) for _ in range(200))
    road = np.zeros((16, 30))
    road[3] = 100
    assert supported_share(road + rng.normal(size=road.shape), road) == 0
