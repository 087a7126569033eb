import re
import subprocess
import sys

import pytest

pytest.importorskip('matplotlib')
pytest.importorskip('rosbags')


def test_the_offline_demo_writes_a_report_and_overwrites_nothing(ddinv, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / 'ddinv_demo').mkdir()
    assert 'effort[left]: loss of effectiveness of 40%' in ddinv('demo', '--offline').out
    page = (tmp_path / 'ddinv_demo_2' / 'report.html').read_text(encoding='utf-8')
    assert '<h1>1 fault, at ' in page
    assert not any((tmp_path / 'ddinv_demo').iterdir())


def test_the_papers_examples_are_plotted(ddinv, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = ddinv('demo', '--paper').out.splitlines()
    assert [line.rpartition('; ')[2] for line in lines] == [
        'converges',
        'exact at once',
        'diverges',
    ]
    assert len(list(tmp_path.glob('ddinv_demo/*.png'))) == 3


@pytest.mark.live
def test_the_live_node_catches_the_demos_fault(tmp_path):
    command = [sys.executable, '-m', 'ddinv_ros', 'demo']
    out = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, timeout=120, check=True
    ).stdout
    assert re.search(r'ERROR +actuator \S+\[left\]: loss of effectiveness', out)
    assert not re.search(r'ERROR +actuator \S+\[right\]', out)
