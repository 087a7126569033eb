"""Play a bag to the monitor: ros2 launch ddinv_ros replay.launch.py model:=robot.npz bag:=BAG.

It also takes the arguments of ddinv.launch.py, and ends when the bag does.
"""

import os
from importlib.util import find_spec
from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    OpaqueFunction,
    SetEnvironmentVariable,
    Shutdown,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.substitutions import ExecutableInPackage

from launch import LaunchContext, LaunchDescription


def player(context: LaunchContext) -> list[ExecuteProcess]:
    """Return `ros2 bag play`, or `ddinv play` where that is not installed."""
    bag = os.path.abspath(os.path.expanduser(LaunchConfiguration('bag').perform(context)))
    speed = LaunchConfiguration('speed')
    if find_spec('ros2bag'):
        # Its default of 40 Hz for /clock is too coarse to time messages that have no stamp.
        command = ['ros2', 'bag', 'play', bag, '--clock', '1000', '--rate', speed, '--delay', '3']
    else:
        ddinv = ExecutableInPackage('ddinv', 'ddinv_ros')
        command = [ddinv, 'play', bag, '--clock', '--speed', speed, '--wait', '20']
    return [ExecuteProcess(cmd=command, name='player', output='screen', on_exit=Shutdown())]


def generate_launch_description() -> LaunchDescription:
    """Describe the monitor on the bag's clock, and the player."""
    # A bag holds commands, which must not reach a real robot on the network.
    humble = os.environ.get('ROS_DISTRO') == 'humble'
    loopback = (
        ('ROS_LOCALHOST_ONLY', '1') if humble else ('ROS_AUTOMATIC_DISCOVERY_RANGE', 'LOCALHOST')
    )
    return LaunchDescription(
        [
            DeclareLaunchArgument('bag', description='The bag to play.'),
            DeclareLaunchArgument('speed', default_value='1.0', description='Times real time.'),
            SetEnvironmentVariable(*loopback),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(str(Path(__file__).with_name('ddinv.launch.py'))),
                launch_arguments=[('use_sim_time', 'true')],
            ),
            OpaqueFunction(function=player),
        ]
    )
