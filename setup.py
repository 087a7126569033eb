"""Packaging for both colcon and pip."""

from glob import glob

from setuptools import find_packages, setup

NAME = 'ddinv_ros'
# .ci/run tests with the lowest version that each >= allows.
BAGS = ('rosbags>=0.11.7', 'mcap>=1.2.2', 'lz4>=4', 'ruamel.yaml>=0.17.16', 'zstandard>=0.19')
MESSAGES = (
    'std-msgs',
    'diagnostic-msgs',
    'sensor-msgs',
    'geometry-msgs',
    'nav-msgs',
    'std-srvs',
    'trajectory-msgs',
)


def ros_wheels(prefix: str) -> list[str]:
    """Name the community builds of ROS 2, for computers without a ROS install."""
    return [f'{prefix}rclpy[fastrtps]', *(prefix + package for package in MESSAGES)]


setup(
    name=NAME,
    version='1.0.0',
    description="Reconstructs a robot's actuator inputs from its sensors, and reports faults.",
    license='Apache-2.0',
    packages=find_packages(include=[NAME, f'{NAME}.*']),
    package_data={NAME: ['py.typed', 'ros/*.xml', 'report/*.js', 'report/*.css']},
    data_files=[
        ('share/ament_index/resource_index/packages', [f'resource/{NAME}']),
        (f'share/{NAME}', ['package.xml']),
        (f'share/{NAME}/launch', glob('launch/*.launch.py')),
        (f'share/{NAME}/config', glob('config/*.yaml')),
    ],
    python_requires='>=3.10',
    install_requires=['numpy>=1.21.2', 'scipy>=1.8'],
    extras_require={
        'tools': [*BAGS, 'matplotlib>=3.5', 'plotly>=5', 'tqdm>=4.57', 'urdf-parser-py>=0.0.4'],
        'ros': ros_wheels('ros-'),
        'ros-jazzy': ros_wheels('ros-jazzy-'),
        'test': ['hypothesis', 'playwright', 'pypdf', 'pytest', 'pytest-xdist', 'pyyaml'],
        'pinocchio': ['pin'],  # It dictates the version of numpy, so it is not in 'test'.
        'dev': ['mypy', 'nfoursid', 'psutil', 'ruff', 'types-PyYAML'],
    },
    entry_points={
        'console_scripts': [
            f'ddinv = {NAME}.cli.main:main',
            f'ddinv_node = {NAME}.ros.main:main',
        ]
    },
)
