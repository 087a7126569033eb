import pytest

from ddinv_ros.signals.places import expand_wildcard, numeric_fields
from test.helpers.messages import message
from test.signals.test_fields import SHAPES, dynamic_state

JOINTS = {'knee': 1, 'hip': 2}


@pytest.mark.parametrize('field', SHAPES)
def test_a_wildcard_and_the_listing_go_by_name(field):
    content, expected = SHAPES[field](JOINTS), [field.replace('*', name) for name in JOINTS]
    assert expand_wildcard(f'/j:{field}', content) == [f'/j:{name}' for name in expected]
    listed = {name.replace('points[1]', 'points') for name in expected}
    assert listed <= set(numeric_fields(content))


def test_each_wildcard_has_its_own_names():
    found = expand_wildcard('/j:interface_values[*].values[*]', dynamic_state(JOINTS))
    assert [name.removeprefix('/j:interface_values') for name in found] == [
        '[knee].values[current]',
        '[knee].values[velocity]',
        '[hip].values[velocity]',
        '[hip].values[current]',
    ]


@pytest.mark.parametrize('names', [[], ['a'], ['a', 'a'], ['a', ''], ['a', 'b[0]'], ['a', '*']])
def test_names_that_cannot_tell_the_elements_apart_give_way_to_indices(names):
    joints = message('sensor_msgs/JointState', name=names, effort=[1, 2])
    assert list(numeric_fields(joints)) == ['effort[0]', 'effort[1]']


def test_a_long_array_is_named_instead_of_listed():
    scan, long_arrays = message('sensor_msgs/LaserScan', ranges=[1] * 360), set()
    assert not [field for field in numeric_fields(scan, long_arrays) if '[' in field]
    assert long_arrays == {'ranges'}
