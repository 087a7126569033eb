from functools import cache

import pytest

from test.helpers.oracles import nrmse
from test.helpers.scenarios import quiet_fit, watch, with_fault
from test.helpers.shared import DATA_SETS

pytestmark = pytest.mark.usefixtures('shared')


@cache
def fitted(name):
    """Return the model, and the test file's u and y."""
    data = DATA_SETS[name]
    (u,), (y,) = data.load('test.csv')
    return quiet_fit(*data.load('train*.csv'), lookahead=data.lookahead), u, y


@pytest.mark.parametrize('name', DATA_SETS)
def test_accuracy(name):
    (model, u, y), data = fitted(name), DATA_SETS[name]
    assert nrmse(model.reconstruct(y), u, data.skipped, data.lookahead) <= data.target


@pytest.mark.parametrize('sign', [1, -1])
@pytest.mark.parametrize('channel', range(3))
def test_a_small_bias_on_the_mirror_is_pinned_and_sized(channel, sign):
    model, u, y = fitted('mirror')
    bias = sign * 0.2 * u[:, channel].std()
    (fault,), _ = watch(model, with_fault(u, 'bias', channel, -bias, slice(4000, None)), y)
    assert (fault.channel, fault.kind) == (model.inputs[channel], 'bias')
    assert fault.size == pytest.approx(bias, rel=0.25)
