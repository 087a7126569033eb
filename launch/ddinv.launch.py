"""Start the monitor on a robot: ros2 launch ddinv_ros ddinv.launch.py model:=robot.npz."""

import os
from pathlib import Path
from tempfile import NamedTemporaryFile

from launch.actions import DeclareLaunchArgument, OpaqueFunction, RegisterEventHandler
from launch.conditions import IfCondition
from launch.event_handlers import OnProcessExit
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from ddinv_ros.ros.launching import overriding, read_sections
from launch import Action, LaunchContext, LaunchDescription

CONFIG = Path(__file__).parent.parent / 'config'
ARGUMENTS = {
    'model': ('', 'The .npz file from `ddinv fit`; empty if params_file sets model_path.'),
    'namespace': ('', 'The namespace of the node.'),
    'params_file': (str(CONFIG / 'ddinv.yaml'), 'A YAML file with further parameters.'),
    'use_sim_time': ('', 'true takes the time from /clock; empty leaves it to params_file.'),
    'aggregator': ('false', 'Also start diagnostic_aggregator, with analyzers for this node.'),
}


def monitor(context: LaunchContext) -> list[Action]:
    """Return the node. An argument wins over the file's parameter, unless it was left empty."""
    given = context.launch_configurations
    params_file = Path(given['params_file']).expanduser()
    sections = read_sections(params_file)
    overrides = {'model_path': given['model']} if given['model'] else {}
    if given['use_sim_time']:
        overrides['use_sim_time'] = IfCondition(given['use_sim_time']).evaluate(context)
    with NamedTemporaryFile('w', prefix='ddinv_', suffix='.yaml', delete=False) as file:
        file.write(overriding(sections, overrides))
    node = Node(
        package='ddinv_ros',
        executable='ddinv_node',
        namespace=LaunchConfiguration('namespace'),
        parameters=[params_file, file.name] if overrides else [params_file],
        output='screen',
    )
    tidy = OnProcessExit(target_action=node, on_exit=lambda *_: os.remove(file.name))
    return [RegisterEventHandler(tidy), node]


def generate_launch_description() -> LaunchDescription:
    """Describe the arguments, the node and the optional aggregator."""
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value=default, description=description)
                for name, (default, description) in ARGUMENTS.items()
            ),
            # First: if it is not installed, launch must fail before it has a node to orphan.
            Node(
                package='diagnostic_aggregator',
                executable='aggregator_node',
                name='analyzers',
                parameters=[CONFIG / 'analyzers.yaml'],
                condition=IfCondition(LaunchConfiguration('aggregator')),
                output='screen',
            ),
            OpaqueFunction(function=monitor),
        ]
    )
