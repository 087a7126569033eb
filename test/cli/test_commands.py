import csv
import os
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest

from ddinv_ros import Model
from ddinv_ros.cli.main import build_parser, main
from ddinv_ros.demo.plants import PAPER_EXAMPLES
from test.helpers import tables
from test.helpers.oracles import experiment
from test.helpers.shared import TURTLEBOT_FIT

CHANNELS = ('-u', 'u1', 'u2', '-y', 'y1', 'y2')


def recorded(seed, name='stable'):
    return experiment(PAPER_EXAMPLES[name], np.random.default_rng(seed), 600)


@pytest.fixture(scope='module')
def fitted(tmp_path_factory):
    path = tmp_path_factory.mktemp('fitted')
    files = [str(tables.write(path / f'{n}.csv', *recorded(seed))) for seed, n in enumerate('ab')]
    assert main(['fit', *files, *CHANNELS, '-o', str(path / 'model.npz')]) == 0
    return path


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, fitted):
    """A current folder with a.csv, b.csv and a model that was fitted on both."""
    monkeypatch.chdir(shutil.copytree(fitted, tmp_path, dirs_exist_ok=True))
    return tmp_path


def test_recordings_are_separate_experiments_and_stay_exact(ddinv):
    facts = ddinv('info', 'model.npz', '--json').json
    assert facts['method'] == 'exact'
    assert facts['rate'] == 100
    assert facts['verdict'] == 'converges'
    assert np.array(facts['zeros']) == pytest.approx(np.array([[0.7, 0], [0.8, 0]]))
    assert 'order 4, least lookahead 1' in ddinv('info', 'model.npz').out


@pytest.mark.parametrize('clock', ['depth', 'time'], ids=['no time', 'unreadable time'])
def test_info_gives_no_duration_to_rows_without_a_time(ddinv, folder, clock):
    (folder / 'rows.csv').write_text(f'{clock},u\n0,1\n1,3\nabout 2,2\n3,5\n4,4\n')
    assert ddinv('info', 'rows.csv', '--json').json['duration'] is None
    assert ddinv('info', 'rows.csv').out.startswith('5 messages\n')
    assert ddinv('info', 'rows.csv', '--rate', '2').out.startswith('5 messages in 2 s\n')


def test_the_csv_has_one_row_a_sample_and_equals_reconstruct(ddinv, folder):
    ddinv('replay', 'model.npz', 'a.csv', '--csv', 'out.csv', '--start', 1, '--end', 5)
    (u, y), rows = recorded(0), tables.read('out.csv')
    assert (
        (folder / 'out.csv')
        .read_text()
        .startswith(
            'time,u1.estimate,u2.estimate,u1.command,u2.command,u1.residual,u2.residual,'
            'u1.expected,u2.expected\n1.000000000,,,'
        )
    )
    np.testing.assert_allclose(rows[:, 0], np.arange(100, 501) / 100)
    np.testing.assert_allclose(
        rows[:, 1:3], Model.load('model.npz').reconstruct(y[100:501]), atol=1e-12
    )
    np.testing.assert_allclose(rows[:, 3:5], u[100:501], atol=1e-12)
    assert np.abs(rows[100:-1, 5:7]).max() < 1e-8


def test_replay_needs_only_the_outputs_but_cannot_vouch_then(ddinv):
    tables.write('sensors.csv', np.zeros((600, 0)), recorded(2)[1])
    facts = ddinv('replay', 'model.npz', 'sensors.csv', '--json', '--csv', 'out.csv').json
    assert facts['nrmse'] is None
    assert facts['faults'] == []
    assert tables.read('out.csv').shape == (600, 3)
    assert (
        'no commands on u1, u2'
        in ddinv('replay', 'model.npz', 'sensors.csv', '--fail-on-fault', status=2).err
    )


def test_the_models_rate_stands_in_only_for_an_absent_time_column(ddinv, folder):
    lines = (folder / 'a.csv').read_text().splitlines()
    (folder / 'timeless.csv').write_text('\n'.join(line.partition(',')[2] for line in lines))
    assert 'taken to be 100 a second' in ddinv('replay', 'model.npz', 'timeless.csv').err
    assert (
        '10 Hz, and the model needs 100 Hz'
        in ddinv('replay', 'model.npz', 'timeless.csv', '--rate', 10, status=2).err
    )
    (folder / 'spoilt.csv').write_text('\n'.join([*lines, *['noon,1,2,3,4'] * 60]))
    assert "'noon' on line 602" in ddinv('replay', 'model.npz', 'spoilt.csv', status=2).err


def test_an_input_that_the_sensors_miss_gets_no_clean_verdict(ddinv):
    u, y = recorded(0)
    u[:, 1], y[:, 1] = np.random.default_rng(5).normal(size=(2, 600))
    tables.write('deaf.csv', u, y)
    ddinv('fit', 'deaf.csv', *CHANNELS, '-o', 'deaf.npz')
    result = ddinv('replay', 'deaf.npz', 'deaf.csv', '--fail-on-fault', status=2)
    assert 'would not notice a dead actuator on u2' in result.out


def test_a_bare_model_takes_thresholds(ddinv):
    model, (u, y) = Model.load('model.npz'), recorded(2)
    np.savez('bare.npz', M_u=model.M_u, M_y=model.M_y, N=model.past, L=model.lookahead)
    u[300:, 1] -= 0.5
    tables.write('bias.csv', u, y)
    assert (
        'no --thresholds'
        in ddinv('replay', 'bare.npz', 'bias.csv', '--fail-on-fault', status=2).err
    )
    (fault,) = ddinv('replay', 'bare.npz', 'bias.csv', '--thresholds', 0.1, 0.1, '--json').json[
        'faults'
    ]
    assert fault['channel'] == 'u2'
    assert fault['kind'] == 'bias'
    assert fault['end'] is None
    assert fault['size'] == pytest.approx(0.5, abs=0.02)
    assert fault['start'] == pytest.approx(3.04, abs=0.02)


@pytest.mark.parametrize(
    ('command', 'reason'),
    [
        ('fit a.csv -u u1 -y y1 -o a.csv', 'also an input'),
        ('fit a.csv -u u1 -y y1 -o link.csv', 'also an input'),
        ('fit a.csv -u u1 -y y1 -o nowhere/m.npz', 'does not exist'),
        ('fit a.csv -u u1 -y y1 -o .', 'not a regular file'),
        ('fit a.csv -u u1 u2 -y y1 -o model.npz', 'more inputs'),
        ('fit a.csv -u u1 -y u1 -o model.npz', 'listed twice'),
        ('fit a.csv -u u1 -y y1 -o model.npz --start 99', 'lasts 5.99 s'),
        ('fit a.csv -u u1 -y y1 -o model.npz --end 0.05', 'too little data'),
        ('fit a.csv -u u1 -y y1 -o model.npz --rate 1e6', 'lower --rate'),
        ('fit a.csv -u u1 -y y1 -o model.npz --rate nan', 'not a number'),
        ('fit a.csv -u u1 -y y1 -o model.npz --past -1', 'whole number'),
        ('fit none.csv -u u1 -y y1 -o model.npz', 'does not exist'),
        ('replay model.npz a.csv --csv model.npz', 'also an input'),
        ('replay model.npz a.csv --report link.csv', 'also an input'),
        ('replay model.npz a.csv --csv x --report ./x', 'two outputs'),
        ('replay model.npz a.csv --csv b.csv --force --end 0.02', 'gives no estimate'),
        ('replay model.npz a.csv -y y1', 'give one for each'),
        ('replay model.npz a.csv --thresholds 1 2 3', 'one positive number for each'),
        ('replay a.csv model.npz', 'not an .npz'),
        ('play a.csv', 'not MCAP'),
    ],
)
def test_bad_input_is_one_line_and_nothing_is_lost(command, reason, ddinv, folder):
    if command.startswith('play'):
        pytest.importorskip('rosbags')
    os.link('a.csv', 'link.csv')
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert reason in ddinv(*command.split(), status=2).err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_diverging_model_is_not_replayed(ddinv):
    tables.write('c.csv', *recorded(0, 'unstable'))
    assert 'diverges' in ddinv('fit', 'c.csv', *CHANNELS, '--method', 'exact', '-o', 'c.npz').err
    assert 'method auto' in ddinv('replay', 'c.npz', 'c.csv', status=2).err


def test_channel_names_stay_text(ddinv, folder):
    pytest.importorskip('plotly')
    names = ['=cmd|calc', '<script>alert(1)</script>$\\x$']
    tables.write('odd.csv', *recorded(0), names=[*names, 'y1', 'y\x1b[2J'])
    assert '\x1b' not in ddinv('fit', 'odd.csv', '-u', *names, '-y', 'y*', '-o', 'odd.npz').out
    ddinv('replay', 'odd.npz', 'odd.csv', '--csv', 'out.csv', '--report', 'out.html')
    header = next(csv.reader((folder / 'out.csv').read_text().splitlines()))
    assert header[1:3] == ["'=cmd|calc.estimate", f'{names[1]}.estimate']
    page = (folder / 'out.html').read_text(encoding='utf-8')
    assert '<script>alert' not in page
    assert '&lt;script&gt;' in page
    assert shlex.quote(names[1]) in ddinv('info', 'odd.csv').out


@pytest.mark.parametrize('command', ['fit', 'replay', 'evaluate', 'info', 'play', 'demo'])
def test_the_example_in_each_help_parses(command, ddinv):
    example = ddinv(command, '--help').out.partition('example:')[2].replace('\\\n', '')
    assert build_parser().parse_args(shlex.split(example)[1:]).command == command


def test_a_terminal_shows_progress():
    pytest.importorskip('tqdm')
    import pty
    import termios

    ours, theirs = pty.openpty()
    getattr(termios, 'tcsetwinsize', lambda *_: pytest.skip('needs Python 3.11'))(theirs, (24, 80))
    code = (
        'import time; from ddinv_ros.cli.console import progress_bar\n'
        "with progress_bar() as update: time.sleep(0.6); update('choosing', 0.5)"
    )
    subprocess.run([sys.executable, '-c', code], stderr=theirs, check=True)
    assert b'choosing  50%' in os.read(ours, 4096)


def test_the_turtlebot_bag(shared, ddinv):
    pytest.importorskip('rosbags')
    bag = shared / 'turtlebot3' / 'bag'
    assert "'/joint_states:velocity[wheel_left_joint]'" in ddinv('info', bag).out
    assert 'offset of +0.77' in ddinv('fit', bag, *TURTLEBOT_FIT, '-o', 'tb.npz').err
    assert ddinv('replay', 'tb.npz', bag, '--start', 42, '--json').json['nrmse'] <= 0.3


def test_the_real_stuck_elevon(shared, ddinv):
    data = shared / 'elevon_fault'
    ddinv('fit', data / 'train.csv', '-u', 'u*', '-y', 'y*', '--lookahead', 6, '-o', 'e.npz')
    faults = ddinv(
        'replay', 'e.npz', data / 'test.csv', '--json', '--fail-on-fault', status=1
    ).json['faults']
    assert 18.0 <= faults[0]['start'] <= 19.0


@pytest.mark.parametrize(('name', 'lookahead'), [('emps', 20), ('cd_arm', 10)])
def test_healthy_machines_pass(name, lookahead, shared, ddinv):
    training = sorted((shared / name).glob('train*.csv'))
    ddinv('fit', *training, '-u', 'u*', '-y', 'y*', '--lookahead', lookahead, '-o', 'm.npz')
    assert ddinv('replay', 'm.npz', shared / name / 'test.csv', '--fail-on-fault').out.startswith(
        'no fault'
    )
