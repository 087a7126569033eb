"""Start the monitor on a robot: ros2 launch ddinv_ros ddinv.launch.py model:=robot.npz."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription

CONFIG = Path(__file__).parent.parent / 'config'
ARGUMENTS = {
    'model': ('', 'The .npz file from `ddinv fit`; empty if params_file sets model_path.'),
    'namespace': ('', 'The namespace of the node.'),
    'params_file': (str(CONFIG / 'ddinv.yaml'), 'A YAML file with further parameters.'),
    'use_sim_time': ('false', 'Take the time from /clock.'),
    'aggregator': ('false', 'Also start diagnostic_aggregator, with analyzers for this node.'),
}


def monitor(context: LaunchContext) -> list[Node]:
    """Return the node. An argument that was left empty must not hide the file's parameter."""
    params_file = Path(LaunchConfiguration('params_file').perform(context)).expanduser()
    if not params_file.is_file():  # launch_ros would only warn, and go on without it.
        raise FileNotFoundError(f'params_file {params_file} does not exist: give a YAML file')
    overrides = {'use_sim_time': IfCondition(LaunchConfiguration('use_sim_time')).evaluate(context)}
    if LaunchConfiguration('model').perform(context):
        overrides['model_path'] = ParameterValue(LaunchConfiguration('model'), value_type=str)
    return [
        Node(
            package='ddinv_ros',
            executable='ddinv_node',
            namespace=LaunchConfiguration('namespace'),
            parameters=[params_file, overrides],
            output='screen',
        )
    ]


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
