"""What a user sees when the installation or the program is at fault."""

import os
import subprocess
import sys
import sysconfig

import pytest

from ddinv_ros.cli import info
from ddinv_ros.core.remedies import missing_package

NOISY_FAILURE = (
    "import sys; print('compiled using NumPy 1.x\\nTraceback', file=sys.stderr)\n"
    "raise ImportError('numpy.core.multiarray failed to import')"
)


@pytest.mark.parametrize(
    'files',
    [
        {'__init__': "raise ValueError('numpy.dtype size changed')"},
        {'__init__': "import warnings; warnings.warn('A NumPy <1.25')", 'linalg': NOISY_FAILURE},
    ],
    ids=['at once', 'after a warning'],
)
def test_a_scipy_for_another_numpy_gets_one_line(files, tmp_path):
    (tmp_path / 'scipy').mkdir()
    for name, code in files.items():
        (tmp_path / 'scipy' / f'{name}.py').write_text(code)
    command = [sys.executable, '-m', 'ddinv_ros', 'info', 'a.csv']
    environment = {**os.environ, 'DDINV_TRACEBACK': ''}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert 'cannot load with numpy' in line
    assert '--upgrade scipy' in line


def test_an_unexpected_error_gets_one_line_and_a_way_to_see_the_rest(ddinv, monkeypatch):
    monkeypatch.setattr(info, 'run', lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        ddinv('info', 'a.csv')
    monkeypatch.delenv('DDINV_TRACEBACK')
    assert 'DDINV_TRACEBACK=1' in ddinv('info', 'a.csv', status=2).err


def test_the_install_hint_works_where_the_system_owns_python(tmp_path, monkeypatch):
    monkeypatch.setattr(sysconfig, 'get_path', lambda _: str(tmp_path))
    monkeypatch.setattr(sys, 'base_prefix', sys.prefix)
    assert str(missing_package('bags', 'mcap.reader', 'mcap')).endswith('-m pip install mcap`')
    (tmp_path / 'EXTERNALLY-MANAGED').touch()
    hint = str(missing_package('bags', 'mcap.reader', 'mcap'))
    assert 'pip install --user --break-system-packages mcap numpy==' in hint
