import json
import os
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from ddinv_ros.cli.main import main
from ddinv_ros.ros.loopback import confine_to_loopback
from test.helpers.shared import SHARED, require

confine_to_loopback()  # Each pytest-xdist worker claims a ROS domain of its own.
os.environ['DDINV_TRACEBACK'] = '1'  # A crash must not pass for bad input.
os.environ['PYTHONPATH'] = os.pathsep.join(
    filter(None, [str(Path(__file__).parent.parent), os.environ.get('PYTHONPATH')])
)
settings.register_profile('seeded', derandomize=True, deadline=None, database=None)
settings.load_profile('seeded')


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if 'shared' in item.fixturenames:
            item.add_marker('measured')


def pytest_runtest_setup(item):
    if item.get_closest_marker('live'):
        require(find_spec('rclpy'), 'ROS 2 is not installed')


@pytest.fixture(scope='session')
def shared():
    require(SHARED.is_dir(), 'the measured data in ../shared/data is absent')
    return SHARED


@pytest.fixture
def ddinv(capsys):
    """Run the command line in this process."""

    def run(*words, status=0):
        try:
            actual = main([str(word) for word in words])
        except SystemExit as stop:
            actual = stop.code
        out, err = capsys.readouterr()
        assert actual == status, err
        if status == 2:
            assert len([line for line in err.splitlines() if not line.startswith('warning')]) == 1
        facts = json.loads(out) if '--json' in words and out else None
        return SimpleNamespace(out=out, err=err, json=facts)

    return run


@pytest.fixture(scope='session')
def robot_model(tmp_path_factory):
    """The file of a model that was fitted on a clean bag of the test robot."""
    pytest.importorskip('rosbags')
    from test.helpers import bags, robot

    folder = tmp_path_factory.mktemp('robot')
    bag = bags.write(folder / 'bag', robot.drive(3000, seed=0).messages)
    assert main(['fit', str(bag), *robot.FIT, '-o', str(folder / 'robot.npz')]) == 0
    return folder / 'robot.npz'
