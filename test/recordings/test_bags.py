import re
import shutil
import sqlite3
from contextlib import closing

import pytest

from test.helpers import bags, robot
from test.recordings.test_damage import read

MESSAGES = robot.drive(200).messages
FORMATS = {
    'alltypes_test_bag_mcap': 188,
    'alltypes_test_bag_sqlite3': 188,
    'compressed_bag': 0,
    'empty_bag': 0,
    'file_compression': 775,
    'mcap_bag_with_topics_and_service_events': 10,
    'mcap_cdr_test': 7,
    'mcap_multiple_files': 3177,
    'mcap_talker': 20,
    'mcap_wbag': 6074,
    'message_compression': 1127,
    'sqlite3_bag_with_topics_and_service_events': 10,
    'sqlite3_cdr_test': 7,
    'sqlite3_multiple_files': 3177,
    'sqlite3_talker': 20,
    'sqlite3_wbag': 6074,
    'test_bag_for_seek': 5,
    'v1_cdr_test': 7,
    'v3_cdr_test': 7,
}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob('*') if path.is_file()}


def data_file(bag):
    return bag if bag.is_file() else next(p for p in bag.iterdir() if p.name != 'metadata.yaml')


def edit_database(bag, script):
    with closing(sqlite3.connect(data_file(bag))) as database:
        database.executescript(script)


@pytest.fixture
def replay(ddinv, robot_model):
    return lambda bag, *more, **options: ddinv(
        'replay', robot_model, bag, '--json', *more, **options
    )


@pytest.mark.parametrize('name', FORMATS)
def test_the_format_samples_are_read_in_full_and_left_alone(name, shared, ddinv, tmp_path):
    bag = shutil.copytree(shared / 'bag_formats' / name, tmp_path / name)
    before = contents(bag)
    if FORMATS[name]:
        result = ddinv('info', bag, '--json')
        assert result.json['messages'] == FORMATS[name]
        assert not result.err
    else:
        assert 'holds no messages' in ddinv('info', bag, status=2).err
    assert contents(bag) == before


@pytest.mark.parametrize(
    ('storage', 'compression'),
    [
        ('sqlite3', None),
        ('ros1', None),
        ('mcap', 'STORAGE'),
        ('mcap', 'FILE'),
        ('sqlite3', 'MESSAGE'),
    ],
)
def test_every_storage_gives_the_same_messages(storage, compression, tmp_path):
    expected, _ = read(bags.write(tmp_path / 'plain', MESSAGES))
    name = 'a.bag' if storage == 'ros1' else 'a'
    bag = bags.write(tmp_path / name, MESSAGES, storage, compression)
    bag = bag.rename(tmp_path / f'run #1? 100%{bag.suffix}')
    assert read(bag)[0] == expected
    assert read(data_file(bag))[0] == expected
    if bag.is_dir():
        (bag / 'metadata.yaml').unlink()
        assert read(bag)[0] == expected


def test_split_files_are_one_recording(replay, tmp_path):
    (tmp_path / 'split').mkdir()
    for number, part in ((9, MESSAGES[:300]), (10, MESSAGES[300:])):
        data_file(bags.write(tmp_path / f'part{number}', part)).rename(
            tmp_path / 'split' / f'run_{number}.mcap'
        )
    assert replay(tmp_path / 'split').json == replay(bags.write(tmp_path / 'whole', MESSAGES)).json
    (tmp_path / 'split' / 'run_9.mcap').rename(tmp_path / 'split' / 'other.mcap')
    assert 'several bags' in replay(tmp_path / 'split', status=2).err


def test_messages_in_a_write_ahead_log_are_read(replay, tmp_path):
    bag = bags.write(tmp_path / 'open', MESSAGES, 'sqlite3')
    with closing(sqlite3.connect(data_file(bag))) as database:
        rows = database.execute('SELECT * FROM messages WHERE id > 300').fetchall()
        database.executescript('DELETE FROM messages WHERE id > 300; PRAGMA journal_mode = WAL')
        database.executemany('INSERT INTO messages VALUES (?, ?, ?, ?)', rows)
        database.commit()
        shutil.copytree(bag, tmp_path / 'crashed')
    assert replay(tmp_path / 'crashed').json['samples'] == 200


def test_a_humble_bag_takes_custom_types_from_msg_files(replay, tmp_path, monkeypatch):
    bag = bags.write(tmp_path / 'humble', MESSAGES, 'sqlite3')
    edit_database(bag, 'DELETE FROM message_definitions')
    expected = replay(bag).json
    edit_database(bag, "UPDATE topics SET type = 'acme/msg/Drive' WHERE name = '/cmd_vel'")
    assert 'does not define the type acme/msg/Drive' in replay(bag, status=2).err
    folder = tmp_path / 'share' / 'acme' / 'msg'
    folder.mkdir(parents=True)
    (folder / 'Drive.msg').write_text('std_msgs/Header header\nMotion twist\n')
    (folder / 'Motion.msg').write_text(
        'geometry_msgs/Vector3 linear\ngeometry_msgs/Vector3 angular'
    )
    assert (
        replay(bag, '--msg-path', tmp_path).json
        == replay(bag, '--msg-path', folder).json
        == expected
    )
    monkeypatch.setenv('AMENT_PREFIX_PATH', str(tmp_path))
    assert replay(bag).json == expected


def test_unused_topics_may_be_anything_and_damaged_messages_count_as_lost(replay, tmp_path):
    bag = bags.write(tmp_path / 'bag', MESSAGES, 'sqlite3')
    edit_database(
        bag,
        f"""INSERT INTO topics VALUES (9, '/camera', 'acme/msg/Secret', 'cdr', '', '');
        INSERT INTO messages VALUES (9999, 9, {robot.START}, x'ff');
        UPDATE messages SET data = x'0001' WHERE id = 302""",
    )
    result = replay(bag)
    assert result.json['verdict'] == 'no fault'
    assert 'declares 600 messages, but the files hold 601' in result.err
    assert '1 messages on /joint_states could not be decoded' in result.err


@pytest.mark.parametrize(
    ('channel', 'hint'),
    [
        ('/joint_state:velocity[left]', 'nearest topics are /joint_states'),
        ('/imu:angular_velocty.z', 'nearest are angular_velocity'),
        ('/joint_states:velocity[lefd]', 'nearest are left'),
        ('/joint_states:effort[left]', r'effort\[left\]: effort has only 0 elements'),
        ('/joint_states:effort[*]', 'empty array'),
        ('/imu:angular_velocity[*]', 'not an array'),
        ('y1', 'write TOPIC:FIELD'),
    ],
)
def test_a_wrong_channel_lists_the_nearest(channel, hint, ddinv, tmp_path):
    bag = bags.write(tmp_path / 'bag', MESSAGES[:90])
    result = ddinv(
        'fit', bag, '-u', robot.INPUTS[0], '-y', channel, '-o', tmp_path / 'm.npz', status=2
    )
    assert re.search(hint, result.err)


@pytest.mark.parametrize(
    ('content', 'reason'),
    [(b'', 'it is empty'), (b'hello', 'not MCAP'), (b'\x89MCAP0\r\n\1', 'cannot be read')],
)
def test_what_is_no_bag_is_refused(content, reason, ddinv, tmp_path):
    assert 'holds no .mcap' in ddinv('info', tmp_path, status=2).err
    (tmp_path / 'a.mcap').write_bytes(content)
    assert reason in ddinv('info', tmp_path, status=2).err
