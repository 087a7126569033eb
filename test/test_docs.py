"""The manual says what the code does: its examples run, and its names and messages exist."""

import ast
import re
import shlex
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import ddinv_ros
from ddinv_ros.cli.main import build_parser, main
from ddinv_ros.core import storage
from ddinv_ros.watch.model_summary import model_json
from test.helpers.models import design

ROOT = Path(__file__).parent.parent
PAGES = sorted(
    str(path.relative_to(ROOT)) for path in [*ROOT.glob('*.md'), *ROOT.glob('docs/*.md')]
)
# The manual's names for a recording of the reader's own wheeled robot.
OWN_BAGS = ('healthy', 'healthy_bag', 'train', 'heavy_load', 'outage_bag', 'suspect_bag', 'flight')
# These make the files that other commands need, and so run first.
FIRST = ('ddinv fit train -o robot.npz', 'ddinv fit good.csv -o good.npz', 'ddinv demo --offline')
# These are only parsed: a synopsis, and what needs a live node or the slow fit of an arm.
NOT_RUN = re.compile(r'RECORDING|BAG|\.snapshot|arm_bag|--arm')


def page(name):
    return (ROOT / name).read_text(encoding='utf-8')


def quoted(text):
    return set(re.findall(r'`([^`\n]+)`', text))


def blocks(name, language=r'\w+'):
    return re.findall(rf'(?ms)^```(?:{language})\n(.*?)^```', page(name))


def commands(name):
    """Return each `ddinv` command of a page, with the output that is shown below it."""
    typed = re.findall(r'(?m)^(ddinv .*)()', ''.join(blocks(name, 'sh')))
    sessions = (
        re.fullmatch(r'\$ (ddinv [^\n]*)\n(.*)', block, re.DOTALL) for block in blocks(name)
    )
    return [*typed, *(session.groups() for session in sessions if session)]


def in_outline(text):
    """Return a text without its figures and its alignment, which any tuning changes."""
    return re.sub(r' +', ' ', re.sub(r'[-+]?\d[\d.]*', '0', text))


@cache
def source_strings():
    """Return every string literal of the package, with those that span lines joined."""
    trees = (ast.parse(page(path)) for path in ROOT.glob('ddinv_ros/**/*.py'))
    nodes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    return '\n'.join(node.value for node in nodes if isinstance(node.value, str))


def write_rover(path):
    from test.helpers import fleet, messages

    drive = fleet.Drive(seconds=16)
    stop = drive.topic('/estop', 'std_msgs/Bool', 0.003, lambda time: {'data': 10 < time < 11})
    battery = drive.topic(
        '/battery_state',
        'sensor_msgs/BatteryState',
        0.003,
        lambda time: {'header': messages.header(time), 'voltage': 25 - time / 10, 'current': -2},
    )
    messages.write_bag(path, [*fleet.rover(drive), *stop, *battery])


def write_motor_tables(folder):
    """Write the tables of the troubleshooting page: a motor that saturates at 1.3."""
    rng = np.random.default_rng(0)
    told = np.repeat(rng.uniform(-1, 1, 140), 15)
    for name, size, gain in (('good', 1, 0.2), ('fast', 4, 0.2), ('noise', 1, 0)):
        speed = lfilter([0, gain], [1, -0.8], np.clip(size * told, -1.3, 1.3))
        rows = np.c_[np.arange(len(told)) / 50, size * told, rng.normal(speed, 0.01)]
        np.savetxt(folder / f'{name}.csv', rows, '%.5f', ',', header='time,cmd,speed', comments='')


@pytest.fixture(scope='module')
def files(tmp_path_factory):
    """A folder with the files that the manual's commands name."""
    for package in ('rosbags', 'mcap', 'plotly'):
        pytest.importorskip(package)
    folder = tmp_path_factory.mktemp('manual')
    write_rover(folder / 'bags' / 'robot_07')
    for name in (*OWN_BAGS, 'week_1'):  # A second week would start a pool of processes.
        shutil.copytree(folder / 'bags' / 'robot_07', folder / name)
    for name in ('incidents.csv', 'labels.csv'):
        (folder / name).write_text('recording,start,end,label\n')
    write_motor_tables(folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for command in FIRST:
            assert main(command.split()[1:]) == 0
    return folder


@pytest.mark.parametrize('name', [name for name in PAGES if commands(name)])
def test_the_commands_run(name, files, ddinv, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / 'files'))
    for command, shown in commands(name):
        words = shlex.split(command, comments=True)[1:]
        build_parser().parse_args(words)
        if command in FIRST or NOT_RUN.search(command):
            continue
        expanded = [map(str, sorted(Path().glob(w))) if '*' in w else [w] for w in words]
        out = ddinv(*(word for some in expanded for word in some)).out
        # The other outputs are those of larger robots than the one that stands in here.
        if re.search(r'demo|(noise|fast)\.csv', command):
            for passage in shown.split('...\n'):
                assert in_outline(passage) in in_outline(out)


@pytest.mark.parametrize('name', ['docs/python.md', 'docs/model-file.md'])
def test_the_python_examples_print_what_their_comments_say(name, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = ''.join(blocks(name, 'python'))
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r'  # (.*)', code)


@pytest.mark.live
def test_documented_parameters_are_the_declared_ones():
    import yaml

    from ddinv_ros.ros.parameters import SPECS

    section = page('docs/node.md').partition('## Parameters')[2].partition('##')[0]
    assert re.findall(r'(?m)^\| `(\w+)`', section) == list(SPECS)
    template = yaml.safe_load(page('config/ddinv.yaml'))['/**']['ros__parameters']
    assert template == {name: spec.default for name, spec in SPECS.items()}


def test_every_option_and_json_key_is_documented():
    commands = build_parser()._subparsers._group_actions[0].choices.values()
    options = {flag for command in commands for flag in command._option_string_actions}
    documented = quoted(page('docs/command-line.md'))
    assert options - documented == {'-h'}
    facts = model_json(design('robust')[0])
    assert {*facts, *facts['accuracy'][0]} <= documented


def test_every_array_of_the_model_file_is_documented():
    assert set(storage.keys(ddinv_ros.Model)) <= quoted(page('docs/model-file.md'))


def test_every_documented_diagnostic_exists():
    for row in re.findall(r'(?m)^\| (?:OK|WARN|ERROR)[^|]*\|([^|]*)', page('docs/diagnostics.md')):
        for message in quoted(row):
            assert message.removeprefix('cannot tell: ') in source_strings()


def test_every_message_in_troubleshooting_exists():
    for cell in re.findall(r'(?m)^\|([^|]*)', page('docs/troubleshooting.md')):
        for message in quoted(cell):
            assert message in source_strings()


@pytest.mark.parametrize('name', PAGES)
def test_links_lead_somewhere(name):
    for target, anchor in re.findall(r'\]\(([^)#]*)#?([^)]*)\)', page(name)):
        path = (ROOT / name).parent / target if target else ROOT / name
        assert path.exists()
        if anchor:
            headings = re.findall(r'(?m)^#+ (.*)', page(path).lower())
            assert anchor in [re.sub(r'[^\w -]', '', text).replace(' ', '-') for text in headings]


@pytest.mark.parametrize('name', ['docs/architecture.md', 'CONTRIBUTING.md'])
def test_the_files_that_are_named_exist(name):
    for path in re.findall(r'`(\w+/[\w/]*(?:\.py)?)`', page(name)):
        assert (ROOT / path).exists() or (ROOT / 'ddinv_ros' / path).exists()


def test_the_readme_gives_the_scores_that_are_tested():
    from test.test_field import CLAIMED

    rows = re.findall(r'\((\w+)\)\*? \| (\d+) [a-z ]+\| (\d+) \| (\d+) ', page('README.md'))
    table = {name: tuple(map(int, counts)) for name, *counts in rows}
    for name, (found, named, _) in CLAIMED.items():
        assert table[name][1:] == (found, named)
    faults, found, named = np.sum([*table.values()], axis=0)
    assert f'**finds {found} of {faults} faults** and names {named} ' in page('README.md')


def test_the_readme_lists_every_page():
    listed = set(re.findall(r'\]\(([^)#]*)', page('README.md')))
    assert set(PAGES) - listed == {'README.md'}


def test_one_version():
    assert f'<version>{ddinv_ros.__version__}</version>' in page('package.xml')
    assert f"version='{ddinv_ros.__version__}'" in page('setup.py')
