<?xml version="1.0"?>
<package format="3">
  <name>govnav_bringup</name>
  <version>0.1.0</version>
  <description>Launch files, presets, maps, the RViz configuration and the Gazebo car and world for govnav.</description>
  <maintainer email="govnav@example.org">The govnav project</maintainer>
  <license>Apache-2.0</license>

  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>ament_cmake_python</buildtool_depend>

  <exec_depend>ament_index_python</exec_depend>
  <exec_depend>govnav_ros</exec_depend>
  <exec_depend>govnav_sim</exec_depend>
  <exec_depend>govnav_tools</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>python3-yaml</exec_depend>
  <exec_depend>ros2launch</exec_depend>

  <!-- A car without a screen can leave these out. Humble's own ros_gz is for an older Gazebo. -->
  <exec_depend condition="$ROS_DISTRO != humble">ros_gz_bridge</exec_depend>
  <exec_depend condition="$ROS_DISTRO != humble">ros_gz_sim</exec_depend>
  <exec_depend>rviz2</exec_depend>
  <exec_depend>tf2_ros</exec_depend>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
