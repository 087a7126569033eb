"""Imports point one way, and each part loads only what it may."""

import ast
import re
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LAYERS = [
    'core',
    'signals',
    'watch',
    'recordings',
    'ros',
    'report',
    'demo',
    'cli',
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding='utf-8'))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module
            yield from (f'{node.module}.{alias.name}' for alias in node.names)


def imports_of(layer):
    package = ROOT / 'ddinv_ros'
    paths = [*package.glob(f'{layer}.py'), *package.glob(f'{layer}/**/*.py')]
    assert paths
    return {name for path in paths for name in imports(path)}


def libraries(layer):
    return {name.split('.')[0] for name in imports_of(layer)} - {
        'ddinv_ros',
        *sys.stdlib_module_names,
    }


@pytest.mark.parametrize('layer', LAYERS)
def test_imports_never_point_back(layer):
    used = {name.split('.')[1] for name in imports_of(layer) if name.startswith('ddinv_ros.')}
    used &= set(LAYERS)  # The rest are the package's own public names.
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])
    assert layer == 'ros' or 'rclpy' not in libraries(layer)


def circle_in(package):
    """Return modules that import each other in turn, even late or only for their types."""
    paths = {
        '.'.join(path.relative_to(package.parent).with_suffix('').parts): path
        for path in package.rglob('[!_]*.py')
    }
    graph = {name: paths.keys() & set(imports(path)) for name, path in paths.items()}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in ROOT.glob('ddinv_ros/*/*.py')} == set(LAYERS)


def test_there_is_no_import_circle():
    assert circle_in(ROOT / 'ddinv_ros') == []


def test_a_circle_would_be_found(tmp_path):
    (package := tmp_path / 'pack').mkdir()
    (package / 'a.py').write_text('from pack.b import late')
    (package / 'b.py').write_text('def late():\n    from pack import a')
    assert set(circle_in(package)) == {'pack.a', 'pack.b'}


def test_the_core_and_the_pipeline_need_only_numpy_and_scipy():
    assert set().union(*map(libraries, LAYERS[:3])) == {'numpy', 'scipy'}


def test_the_node_needs_only_what_package_xml_declares():
    declared = re.findall(r'<exec_depend>(?:python3-)?(\w+)', (ROOT / 'package.xml').read_text())
    assert libraries('ros') <= set(declared)


def test_entry_points_start_without_numpy():
    code = "import sys, ddinv_ros.cli.main, ddinv_ros.ros.main; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, '-c', code], text=True) == 'False\n'
