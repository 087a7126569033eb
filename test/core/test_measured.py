from functools import cache
from itertools import product

import pytest

from test.helpers.oracles import nrmse
from test.helpers.scenarios import quiet_fit, watch, with_fault
from test.helpers.shared import DATA_SETS

pytestmark = pytest.mark.usefixtures('shared')


@cache
def fitted(name, default=False):
    """Return the model, and the test file's u and y."""
    data = DATA_SETS[name]
    (u,), (y,) = data.load('test.csv')
    return quiet_fit(*data.load('train*.csv'), lookahead=None if default else data.lookahead), u, y


@pytest.mark.parametrize('name', [name for name in DATA_SETS if name != 'mirror'])
def test_accuracy(name):
    (model, u, y), data = fitted(name), DATA_SETS[name]
    assert nrmse(model.reconstruct(y), u, data.skipped, data.lookahead) <= data.target


def check_a_small_bias_is_pinned_and_sized(model, u, y, channel, sign):
    bias = sign * 0.2 * u[:, channel].std()
    (fault,), _ = watch(model, with_fault(u, 'bias', channel, -bias, slice(4000, None)), y)
    assert fault.channel == model.inputs[channel]
    assert fault.kind == 'bias'
    assert fault.size == pytest.approx(bias, rel=0.25)


@pytest.mark.parametrize('name', ['turtlebot3', 'cd_arm', 'emps'])
def test_what_a_default_fit_can_detect_is_found_in_the_test_file(name):
    model, u, y = fitted(name, default=True)
    smallest, span = model.calibration.detectable, slice(len(u) // 4, None)
    assert watch(model, u, y)[0] == []
    for channel, (bias, loss) in enumerate(zip(smallest.bias, smallest.loss, strict=True)):
        assert bias > 0
        assert loss > 0
        # The robot did what it did, so the fault is put into what it was told. A smaller command
        # gives as large a residual as a loss, and stays within what training covered.
        for kind, size in (('bias', -bias), ('loss_of_effectiveness', loss)):
            part = slice(span.start + 2000)
            told = with_fault(u, kind, channel, size, span)
            assert watch(model, told[part], y[part])[0][0].start >= span.start


def test_the_mirror():
    """One test, so that one process fits it once. Its default lookahead is the table's."""
    (model, u, y), data = fitted('mirror', default=True), DATA_SETS['mirror']
    assert model.lookahead == data.lookahead
    assert nrmse(model.reconstruct(y), u, data.skipped, data.lookahead) <= data.target
    test_what_a_default_fit_can_detect_is_found_in_the_test_file('mirror')
    for channel, sign in product(range(3), (1, -1)):
        check_a_small_bias_is_pinned_and_sized(model, u[:6000], y[:6000], channel, sign)
