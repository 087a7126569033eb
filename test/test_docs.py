"""The manual says what the code does."""

import ast
import re
from pathlib import Path

import pytest

import ddinv_ros
from ddinv_ros.cli.main import build_parser
from ddinv_ros.core import stored
from ddinv_ros.watch.model_words import model_json
from test.helpers.models import design

ROOT = Path(__file__).parent.parent


def page(name):
    return (ROOT / name).read_text(encoding='utf-8')


def quoted(text):
    return set(re.findall(r'`([^`\n]+)`', text))


def test_the_python_example_runs(capsys):
    (code,) = re.findall(r'```python\n(.*?)```', page('docs/python.md'), re.DOTALL)
    exec(code, {})
    assert capsys.readouterr().out.strip() == re.search(r'# (.*)', code)[1]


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
    assert set(stored.keys(ddinv_ros.Model)) <= quoted(page('docs/model-file.md'))


def test_every_documented_diagnostic_exists():
    source = ast.unparse(
        ast.parse(
            page('ddinv_ros/watch/health.py')
            + page('ddinv_ros/watch/watchdog.py')
            + page('ddinv_ros/watch/context.py')
            + page('ddinv_ros/watch/stream_words.py')
            + page('ddinv_ros/core/monitor/sight.py')
        )
    )
    for row in re.findall(r'(?m)^\| (?:OK|WARN|ERROR)[^|]*\|([^|]*)', page('docs/diagnostics.md')):
        for message in quoted(row):
            assert message.removeprefix('cannot tell: ') in source


def test_links_lead_somewhere():
    for path in [*ROOT.glob('*.md'), *ROOT.glob('docs/*.md')]:
        for target, anchor in re.findall(r'\]\(([^)#]+)#?([^)]*)\)', page(path)):
            assert (path.parent / target).exists(), (path, target)
            if anchor:
                assert f'# {anchor.replace("-", " ")}\n' in page(path.parent / target).lower()


def test_one_version():
    assert f'<version>{ddinv_ros.__version__}</version>' in page('package.xml')
    assert f"version='{ddinv_ros.__version__}'" in page('setup.py')
