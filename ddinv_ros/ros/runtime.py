"""The parts of rclpy that differ between distributions, or that are missing from it."""

from __future__ import annotations

import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from ddinv_ros.core.errors import DdinvError

Answer = Callable[[bool, str], None]  # Success, and a message.
_STOP_PERIOD = 0.25


@contextmanager
def running_ros(arguments: Sequence[str] = ()) -> Iterator[None]:
    """Initialise rclpy, and leave quietly on a signal."""
    try:
        rclpy.init(args=list(arguments))
    except RuntimeError as error:
        reason = ' '.join(str(error).split())
        raise DdinvError(f'ROS refused to start ({reason}): check --ros-args') from error
    try:
        yield
    except (KeyboardInterrupt, ExternalShutdownException):
        pass
    except Exception as error:
        # A signal that comes in the middle of a call to rclpy turns into other errors.
        if rclpy.ok() and not isinstance(error.__cause__, KeyboardInterrupt):
            raise
    finally:
        rclpy.try_shutdown()


def middleware() -> str:
    """Return the name of the RMW implementation. Asking sends nothing."""
    return str(rclpy.get_rmw_implementation_identifier())


def spin(node: Node, *, events_executor: bool = True) -> None:
    """Run a node until shutdown. The events executor, where there is one, costs half."""
    executor_type = SingleThreadedExecutor
    if events_executor:
        with suppress(ImportError, AttributeError):
            executor_type = import_module('rclpy.experimental').EventsExecutor
    executor = executor_type()
    node.get_logger().debug(f'spinning on the {executor_type.__name__}')
    stopped = _stop_between_callbacks(node)
    executor.add_node(node)
    # Not spin(): in some builds its endless deadline overflows, and it handles nothing.
    while rclpy.ok() and not stopped.done():
        executor.spin_until_future_complete(stopped, timeout_sec=3600.0)


def _stop_between_callbacks(node: Node) -> Future:
    """Return a future that is done soon after SIGINT or SIGTERM, so no callback is cut short."""
    stopped = Future()
    signals: list[int] = []

    def stop_if_asked() -> None:
        if signals:
            stopped.set_result(None)

    node.create_timer(_STOP_PERIOD, stop_if_asked, clock=Clock(clock_type=ClockType.STEADY_TIME))
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda caught, _: signals.append(caught))
    return stopped


def serve_later(node: Node, name: str, handle: Callable[[Answer], None]) -> None:
    """Offer a Trigger service whose handler gets a function to answer with, now or later.

    A coroutine would do the same, but it crashes Jazzy's events executor. So the request is taken
    where the executor would send the response.
    """
    service = node.create_service(Trigger, name, lambda _, response: response)
    send = service.send_response

    def take(_: Trigger.Response, header: Any) -> None:
        handle(lambda success, text: send(Trigger.Response(success=success, message=text), header))

    service.send_response = take


def message_class(type_name: str) -> Any:
    """Return the class of a type such as `sensor_msgs/msg/Imu`."""
    *module, name = type_name.split('/')
    try:
        return getattr(import_module('.'.join(module)), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise DdinvError(
            f'the type {type_name} is not installed: source the workspace that has it'
        ) from error
