"""Intact bags, as other recorders and other robots write them."""

import sqlite3
import struct
from contextlib import closing

import numpy as np
import pytest

from ddinv_ros import DdinvError
from ddinv_ros.recordings.opening import open_recording
from ddinv_ros.recordings.recording import Span
from test.helpers import fleet
from test.helpers.messages import START, header, message, write_bag

mcap = pytest.importorskip('mcap.writer')
rosbag1 = pytest.importorskip('rosbags.rosbag1')

CDR, BAR = b'\0\1\0\0', '=' * 80
VALUE = ('/a', 'cdr', 'acme/msg/A', 'ros2msg', 'float64 x', CDR + struct.pack('<d', 1.5))


def write_mcap(path, topics, times=(0, 1, 2), profile='ros2', **options):
    """A topic is (name, encoding, type, language, definition, the bytes of each message)."""
    with path.open('wb') as file:
        writer = mcap.Writer(file, **options)
        writer.start(profile)
        for name, encoding, kind, language, text, data in topics:
            schema = writer.register_schema(kind, language, text.encode('latin-1')) if kind else 0
            channel = writer.register_channel(name, encoding, schema, {'offered_qos_profiles': '['})
            for time in times:
                writer.add_message(channel, START + time, data, 0)
        writer.finish()
    return path


def read(path, *channels, span=None):
    """Return the messages and the warnings."""
    with open_recording(path) as bag:
        sources = bag.sources([name for channel in channels for name in bag.expand(channel)], [])
        return list(bag.messages(sources, span or Span())), bag.warnings


def values(path, *channels):
    messages, warnings = read(path, *channels)
    assert not warnings
    return messages[0][1]


@pytest.mark.parametrize(
    'options',
    [
        {'profile': ''},
        {'chunk_size': 40},
        {'use_chunking': False},
        {'use_statistics': False, 'chunk_size': 40},
        {'repeat_channels': False, 'repeat_schemas': False},
        {'index_types': mcap.IndexType.CHUNK},
        {'compression': mcap.CompressionType.LZ4},
    ],
    ids=str,
)
def test_any_mcap_layout_is_read_in_order_without_complaint(options, tmp_path):
    path = write_mcap(tmp_path / 'a.mcap', [VALUE], times=(3, 0, 4, 1, 2), **options)
    assert read(path, '/a:x') == ([(0, [1.5], 0, START + time) for time in range(5)], [])


def test_two_bags_may_define_one_type_differently(tmp_path):
    narrow = (*VALUE[:4], 'int16 x', CDR + struct.pack('<h2x', 7))
    paths = [write_mcap(tmp_path / f'{n}.mcap', [topic]) for n, topic in enumerate([VALUE, narrow])]
    assert [values(path, '/a:x') for path in 2 * paths] == 2 * [[1.5], [7]]


def test_a_corrupt_chunk_costs_only_its_own_messages(tmp_path):
    plain = mcap.CompressionType.NONE
    path = write_mcap(tmp_path / 'a.mcap', [VALUE], range(9), chunk_size=100, compression=plain)
    path.write_bytes(path.read_bytes().replace(VALUE[-1], CDR + bytes(8), 1))
    messages, (warning,) = read(path, '/a:x')
    assert len(messages) >= 6
    assert {row[1][0] for row in messages} == {1.5}
    assert 'of 9 messages could be read' in warning


@pytest.mark.parametrize(
    ('other', 'reason'),
    [
        (('cdr', 'nav2_msgs/action/Spin_FeedbackMessage', 'unknown', '', CDR), 'action event'),
        (('cdr', 'acme/msg/B', 'unknown', '', CDR), 'does not define the type'),
        (('cdr', 'acme/msg/B', 'ros2msg', '%% \xff', CDR), 'cannot be used'),
        (('cdr', '', '', '', CDR), 'has no type'),
        (('protobuf', 'foxglove.Log', 'protobuf', '\x80\xff', b'\1'), 'serialised as protobuf'),
        (('json', 'Note', 'jsonschema', '{}', b'{}'), 'serialised as json'),
        ((*VALUE[1:5], b'\0\7\0\0' + bytes(8)), 'serialised as XCDR2'),
        ((*VALUE[1:5], CDR + bytes(2)), 'matches the definition'),
        ((*VALUE[1:5], VALUE[5] + struct.pack('<d', 2.5)), 'matches the definition'),
    ],
)
def test_an_unreadable_topic_matters_only_if_it_is_chosen(other, reason, tmp_path, ddinv):
    path = write_mcap(tmp_path / 'a.mcap', [VALUE, ('/b', *other)])
    assert values(path, '/a:x') == [1.5]
    assert reason in ddinv('info', path, '--json').json['topics'][1]['problem']
    with pytest.raises(DdinvError, match=reason):
        read(path, '/b:x')


@pytest.mark.parametrize('language', ['', 'unknown'])
def test_sqlite_may_lack_a_definition_and_hold_any_qos(language, tmp_path):
    bag = write_bag(tmp_path / 'a', [(0, '/a', message('std_msgs/Float64', data=2))], 'SQLITE3')
    with closing(sqlite3.connect(next(bag.glob('*.db3')))) as database:
        database.executescript(
            f"""UPDATE message_definitions SET encoding = '{language}',
            encoded_message_definition = ''; UPDATE topics SET offered_qos_profiles = '['"""
        )
    assert values(bag, '/a:data') == [2]


@pytest.mark.parametrize('spare', [bytes(4), bytes(40), b'\xaa' * 12])
def test_spare_bytes_are_passed_over(spare, tmp_path):
    text, data = 'float64 x\nfloat64[] a\nfloat64[] b', VALUE[5] + bytes(8) + spare
    assert values(write_mcap(tmp_path / 'a.mcap', [(*VALUE[:4], text, data)]), '/a:x') == [1.5]


def test_ros_1_has_signed_bytes_and_latched_topics(tmp_path):
    with rosbag1.Writer(tmp_path / 'a.bag') as writer:
        text = 'byte a\nbyte[1] b\nchar c'
        connection = writer.add_connection('a', 'acme/msg/A', msgdef=text, md5sum='0', latching=1)
        writer.write(connection, START, bytes([200, 255, 200]))
    assert values(tmp_path / 'a.bag', '/a:a', '/a:b[0]', '/a:c') == [-56, -1, 200]
    with open_recording(tmp_path / 'a.bag') as bag:
        assert bag.latched == {'/a'}


@pytest.mark.parametrize(('durability', 'latched'), [(1, 1), ('transient_local', 1), (2, 0)])
def test_a_topic_is_latched_if_its_publisher_was(durability, latched, tmp_path):
    bag = write_bag(tmp_path / 'a', [(0, '/a', message('std_msgs/Float64'))], 'SQLITE3')
    with closing(sqlite3.connect(next(bag.glob('*.db3')))) as database, database:
        qos = f'- history: 1\n  durability: {durability}\n  depth: 1'
        database.execute('UPDATE topics SET offered_qos_profiles = ?', [qos])
    with open_recording(bag) as recording:
        assert len(recording.latched) == latched


def idl(name, body, preamble=''):
    module = f'module acme {{ module msg {{ struct {name} {{ {body} }}; }}; }};'
    return f'{BAR}\nIDL: acme/msg/{name}\n// generated\n{preamble}\n{module}\n'


WIDE_THEN_BYTES = CDR + struct.pack('<4I', 3, *b'abc') + bytes([200, 255, 1])


@pytest.mark.parametrize(
    ('language', 'text'),
    [
        ('ros2msg', 'wstring label\nbyte a\nbyte[2] b'),
        ('ros2msg', 'wstring NAME="x"\nwstring<=9 label "y"\nbyte a\nbyte[2] b'),
        ('ros2msg', 'wstring[1] label\nbyte a\nbyte[2] b'),
        (
            'ros2idl',
            idl('A', 'acme::msg::B inner; octet a; octet b[2];', '#include "acme/msg/B.idl"')
            + idl('B', 'wstring<9> label;', '#ifndef B\n#define B')
            + '#endif\n',
        ),
    ],
    ids=['wstring', 'bounded', 'array', 'idl with includes'],
)
def test_wide_text_is_passed_over_and_bytes_have_no_sign(language, text, tmp_path):
    path = write_mcap(tmp_path / 'a.mcap', [(*VALUE[:3], language, text, WIDE_THEN_BYTES)])
    assert values(path, '/a:a', '/a:b[*]') == [200, 255, 1]
    with open_recording(path) as bag:
        assert list(bag.survey()[0].values) == ['/a:a', '/a:b[0]', '/a:b[1]']


@pytest.fixture
def padded(tmp_path):
    """The caster has no velocity, nothing has an effort, and the arm starts late."""

    def joints(k):
        velocity = [np.nan, k, k if k > 300 else np.nan]
        names, effort = ['caster', 'wheel', 'arm'], [np.nan] * 3
        return message('sensor_msgs/JointState', name=names, velocity=velocity, effort=effort)

    return write_bag(tmp_path / 'a', [(k / 50, '/j', joints(k)) for k in range(400)])


def test_a_wildcard_leaves_out_what_is_always_nan(padded, ddinv):
    messages, (warning,) = read(padded, '/j:velocity[*]')
    assert messages[-1][1] == [399, 399]
    assert warning.endswith('leaves out what is always NaN: /j:velocity[caster]')
    assert 'always NaN: velocity[caster], effort[caster]' in ddinv('info', padded).out


@pytest.mark.parametrize('channel', ['/j:effort[*]', '/j:effort[arm]'])
def test_a_field_that_is_always_nan_is_named_as_that(channel, padded):
    with pytest.raises(DdinvError, match=r'is always NaN .*: choose another field'):
        read(padded, channel)


def test_info_lists_an_array_of_motors_and_names_a_longer_one(tmp_path, ddinv):
    scan = message('sensor_msgs/LaserScan', ranges=[1] * 360)
    bag = write_bag(tmp_path / 'a', [*fleet.legs(fleet.Drive(seconds=1)), (0, '/scan', scan)])
    text = ddinv('info', bag).out
    assert "'/lowstate:motor_state[1].q'" in text
    assert text.endswith('is a channel: ranges\n')


def test_a_timestamp_in_any_unit_is_right_from_the_first_message(tmp_path):
    true = [7 * 10**9 + k * 10**7 for k in range(150)]
    rows = [(time / 1e9, '/a', message('acme/Counted', timestamp=time)) for time in true]
    assert [row[2] for row in read(write_bag(tmp_path / 'a', rows), '/a:value')[0]] == true


@pytest.mark.parametrize('storage', ['MCAP', 'SQLITE3'])
@pytest.mark.parametrize(('clock', 'count'), [(500, 11), (0, 14)])
def test_times_count_from_the_first_clock(clock, count, storage, tmp_path):
    def row(k):
        return (clock + k / 10) * (k > 2), '/i', message('sensor_msgs/Imu', header=header(k / 10))

    bag = write_bag(tmp_path / 'a', map(row, range(30)), storage, start=0)
    messages, warnings = read(bag, '/i:angular_velocity.z', span=Span(0, 1 if clock else 1.3))
    assert len(messages) == count
    assert len(warnings) == bool(clock)
