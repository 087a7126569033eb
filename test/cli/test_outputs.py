"""Writing a result never costs a user a file, and never leaves one behind."""

import os
import subprocess
import sys
from argparse import Namespace
from pathlib import Path

import numpy as np
import pytest

from ddinv_ros import DdinvError
from ddinv_ros.cli.options import check_outputs
from ddinv_ros.core import atomic
from test.helpers import bags, robot

TABLE = 'time,u,u.estimate\n0,1,1\n'
OLD_MODEL = Path(__file__).parents[1] / 'fixtures' / 'format_1_exact.npz'
WRITE_AND_WAIT = """
import pathlib, sys
from ddinv_ros.core import atomic
atomic._OPEN_FILES = pathlib.Path(sys.argv[2])
with atomic.replacing(sys.argv[1]) as scratch:
    scratch.write_text('half')
    print(flush=True)
    input()
"""


@pytest.mark.parametrize(
    'words', [('fit', '-o'), ('replay', OLD_MODEL, '--csv')], ids=['fit', 'replay']
)
def test_a_wildcard_after_an_output_option_costs_no_recording(words, ddinv, tmp_path):
    recordings = [tmp_path / 'a.csv', tmp_path / 'b.csv']
    for path in recordings:
        path.write_text(TABLE)
    assert '--force' in ddinv(*words, *recordings, status=2).err
    assert recordings[0].read_text() == TABLE


def test_each_output_replaces_only_its_own_kind(ddinv, robot_model, tmp_path):
    pytest.importorskip('plotly')
    bag = bags.write(tmp_path / 'bag', robot.drive(100).messages)
    own = {'output': robot_model, 'csv': tmp_path / 'a.csv', 'report': tmp_path / 'a.html'}
    ddinv('replay', robot_model, bag, '--csv', own['csv'], '--report', own['report'])
    np.savez(tmp_path / 'bare.npz', M_u=[[1]], M_y=[[1]])
    (tmp_path / 'empty').touch()
    check_outputs(Namespace(output=OLD_MODEL, force=False), [])
    for option, mine in own.items():
        for path in (mine, tmp_path / 'empty'):
            check_outputs(Namespace(force=False, **{option: path}), [])
        for path in {*own.values(), tmp_path / 'bare.npz'} - {mine}:
            check_outputs(Namespace(force=True, **{option: path}), [])
            with pytest.raises(DdinvError, match='--force'):
                check_outputs(Namespace(force=False, **{option: path}), [])


@pytest.mark.parametrize('given', ['a.csv', '.', 'metadata.yaml'])
def test_force_spares_an_input(given, tmp_path):
    (tmp_path / 'a.csv').write_text(TABLE)
    with pytest.raises(DdinvError, match='is also an input'):
        check_outputs(Namespace(csv=tmp_path / 'a.csv', force=True), [tmp_path / given])


@pytest.mark.parametrize('open_files', ['/proc/self/fd', '/absent'], ids=['unnamed', 'named'])
def test_a_killed_writer_leaves_nothing_for_good(open_files, tmp_path):
    def write():
        with atomic.replacing(tmp_path / 'a') as scratch:
            scratch.write_text('whole')

    command = [sys.executable, '-c', WRITE_AND_WAIT, tmp_path / 'a', open_files]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        in_use = os.listdir(tmp_path)
        write()
        assert set(os.listdir(tmp_path)) == {'a', *in_use}
        writer.kill()
    assert (tmp_path / 'a').read_text() == 'whole'
    write()
    assert os.listdir(tmp_path) == ['a']
