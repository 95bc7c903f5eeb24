"""The random stream, the noise and the outage generator."""

import numpy as np
import pytest

from hydrouc.formats.antares.draws import HydroNoise, RandomStream, cost_noise
from hydrouc.formats.antares.thermal import DurationLaw, OutageModel, available_units


def generated(days, rates, planned_units, law=None, years=20):
    def daily(pair):
        return np.array([np.resize(each, 365) for each in pair])

    outages = OutageModel(10, daily(days), daily(rates), daily(planned_units), (law or DurationLaw(),) * 2)
    return available_units(outages, years, iter(RandomStream(1)))


def test_the_stream_is_the_standard_mersenne_twister():
    # The C++ standard states the 10,000th number from the default seed.
    stream = RandomStream(5489)
    stream.skip(9999)
    assert stream.take(1) * (2**32 - 1) == pytest.approx(4123659995, abs=0.01)


def test_noise_is_never_nearly_zero():
    assert cost_noise(np.array([0.25, 0.75]), 0) == pytest.approx([5.5e-4, -5.5e-4])
    assert cost_noise(np.array([0.4999, 0.75]), 2) == pytest.approx([-7e-4, 0.5])
    assert cost_noise(np.array([0.4999]), 2, thermal=True) == pytest.approx([3e-4])


def test_hydro_noise_takes_its_own_part_of_the_stream():
    noise, draws = HydroNoise(7, 1, 2).of(3), RandomStream(7).take(4, 2, 8784)[3, 1, :8760] - 0.5
    assert (noise.argsort() == draws.argsort()).all()
    assert 5e-4 <= np.abs(noise).min() < np.abs(noise).max() < 1e-3


@pytest.mark.parametrize("law", [DurationLaw(), DurationLaw(False, 0.8), DurationLaw(True, 0.8)])
@pytest.mark.parametrize("rates", [(0.2, 0.0), (0.0, 0.2)])
def test_units_are_out_at_the_stated_rate(law, rates):
    assert generated((5, 5), rates, (0, 10), law).mean() == pytest.approx(8, abs=0.15)


def test_planned_outages_keep_within_their_limits():
    assert set(generated((1, 9), (0.0, 0.3), (2, 4), years=2).ravel()) == {6, 7, 8}
    assert set(generated((1, 9), (0.0, 0.0), (2, 4), years=1).ravel()) == {8}
    barred = generated((1, 30), (0.0, 0.5), (0, [10] * 100 + [0] * 265), years=1)[0]
    assert barred[99] < 10 == barred[100:].min()
