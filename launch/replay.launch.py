"""Play a bag to the monitor: ros2 launch ddinv_ros replay.launch.py model:=robot.npz bag:=BAG.

It also takes the arguments of ddinv.launch.py, and ends when the bag does. A bag holds commands,
so it plays only the monitor's topics, under names that no robot obeys, on this computer only.
"""

from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
    SetEnvironmentVariable,
    Shutdown,
    UnsetEnvironmentVariable,
)
from launch.event_handlers import OnProcessExit
from launch.events.process import ProcessExited
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import SetRemap
from launch_ros.substitutions import ExecutableInPackage
from launch_ros.utilities import make_namespace_absolute, prefix_namespace

from ddinv_ros.ros.launching import parameters_of, read_sections, topics_to_play
from ddinv_ros.ros.loopback import confining_changes
from launch import Action, LaunchContext, LaunchDescription


def prepare(context: LaunchContext) -> list[Action]:
    """Work out the player's arguments, and point the monitor at what it will publish."""
    given = context.launch_configurations
    namespace = prefix_namespace(given.get('ros_namespace'), given.get('namespace', ''))
    node = make_namespace_absolute(prefix_namespace(namespace or '/', 'ddinv'))
    values = {}
    if 'params_file' in given:
        values = parameters_of(node, read_sections(Path(given['params_file']).expanduser()))
    if given.get('model'):
        values['model_path'] = given['model']
    bag, prefix = Path(given['bag']).expanduser().absolute(), f'{node}/replay'
    read, played = topics_to_play(node, values, bag)
    context.extend_globals({'ddinv_play': [str(bag), '--prefix', prefix, '--topics', *played]})
    return [
        *(
            UnsetEnvironmentVariable(name) if value is None else SetEnvironmentVariable(name, value)
            for name, value in confining_changes().items()
        ),
        *(SetRemap(topic, prefix + topic) for topic in read),
    ]


def player(context: LaunchContext) -> list[Action]:
    """Return `ddinv play`. On Humble `ros2 bag play` would add a recorded /clock to its own."""
    command = [ExecutableInPackage('ddinv', 'ddinv_ros'), 'play', *context.locals.ddinv_play]
    command += ['--clock', '--speed', context.launch_configurations['speed'], '--wait', '20']
    return [ExecuteProcess(cmd=command, name='player', output='screen', on_exit=Shutdown())]


def fail_with(event: ProcessExited, context: LaunchContext) -> None:
    """End the launch if the player or the monitor failed. Only an exception sets its status."""
    if event.returncode and not context.is_shutdown:
        raise RuntimeError(f'{event.process_name} failed, so the bag was not checked')


def generate_launch_description() -> LaunchDescription:
    """Describe the monitor on the bag's clock, and the player."""
    return LaunchDescription(
        [
            DeclareLaunchArgument('bag', description='The bag to play.'),
            DeclareLaunchArgument('speed', default_value='1.0', description='Times real time.'),
            OpaqueFunction(function=prepare),
            RegisterEventHandler(OnProcessExit(on_exit=fail_with)),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(str(Path(__file__).with_name('ddinv.launch.py'))),
                launch_arguments=[('use_sim_time', 'true')],
            ),
            OpaqueFunction(function=player),
        ]
    )
