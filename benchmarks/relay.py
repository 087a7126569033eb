"""The node's baseline: a relay that does nothing, on the default executor."""

import rclpy
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState

from ddinv_ros.ros.runtime import running_ros

with running_ros():
    node = rclpy.create_node('relay', namespace='relay')
    publisher = node.create_publisher(JointState, 'ddinv/inputs_stamped', 1000)
    qos = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(JointState, 'joint_states', publisher.publish, qos)
    rclpy.spin(node)
