"""Imports point one way, and each part loads only what it may."""

import ast
import re
import subprocess
import sys
from collections import defaultdict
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


def definitions(folder, kind):
    """Yield (place, node) for each class or function below a folder of the package."""
    for path in sorted((ROOT / 'ddinv_ros' / folder).rglob('*.py')):
        for node in ast.parse(path.read_text(encoding='utf-8')).body:
            is_public_class = isinstance(node, ast.ClassDef) and not node.name.startswith('_')
            for member in [node, *(node.body if is_public_class else [])]:
                if isinstance(member, kind):
                    yield f'{path.relative_to(ROOT)}:{member.lineno}', member


def test_no_two_classes_share_a_name():
    places = defaultdict(list)
    for place, node in definitions('', ast.ClassDef):
        places[node.name].append(place)
    assert 'Model' in places
    assert {name: found for name, found in places.items() if len(found) > 1} == {}


def test_the_monitor_knows_families_only_by_their_interface():
    families = {path.parent.name for path in ROOT.glob('ddinv_ros/core/families/*/family.py')}
    assert 'arm' in families
    imported = {part for name in imports_of('core/monitor') for part in name.split('.')}
    assert not imported & families


def test_the_monitor_never_names_the_arm():
    paths = ROOT.glob('ddinv_ros/core/monitor/*.py')
    text = ' '.join(path.read_text(encoding='utf-8') for path in paths)
    words = set(map(str.lower, re.findall('[A-Za-z][a-z]*', text)))
    assert 'residual' in words
    assert not words & {'arm', 'arms'}


def test_public_functions_of_the_core_give_the_shapes_of_their_arrays():
    def has_arrays(node):
        signature = ast.unparse(node.args) + ast.unparse(node.returns)
        return 'Array' in re.sub(r'\[str, Array[^]]*]', '', signature)  # Not a file's, by key.

    docstrings = {
        place: ast.get_docstring(node) or ''
        for place, node in definitions('core', ast.FunctionDef)
        if not node.name.startswith('_') and has_arrays(node)
    }
    assert docstrings
    shape = re.compile(r'\([^()]*,[^()]*\)|shape')
    assert [place for place, text in docstrings.items() if not shape.search(text)] == []
