<?xml version="1.0"?>
<?xml-model href="http://download.ros.org/schema/package_format3.xsd" schematypens="http://www.w3.org/2001/XMLSchema"?>
<package format="3">
  <name>ddinv_ros</name>
  <version>1.0.0</version>
  <description>Reconstructs a robot's actuator inputs from its sensors and reports faults, with a model learned from one healthy recording.</description>
  <maintainer email="maintainers@users.noreply.ddinvros.example">ddinv_ros maintainers</maintainer>
  <license>Apache-2.0</license>

  <!-- The node -->
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>std_srvs</exec_depend>

  <!-- The launch files -->
  <exec_depend>diagnostic_aggregator</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>python3-yaml</exec_depend>

  <!-- The command line. Reading bags also needs rosbags, and reports plotly: rosdep has no apt key for them. -->
  <exec_depend>python3-matplotlib</exec_depend>
  <exec_depend>python3-tqdm</exec_depend>
  <exec_depend>rosgraph_msgs</exec_depend>
  <exec_depend>urdfdom_py</exec_depend>

  <test_depend>geometry_msgs</test_depend>
  <test_depend>iproute2</test_depend>
  <test_depend>python3-pytest</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
