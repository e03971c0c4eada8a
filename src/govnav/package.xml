<?xml version="1.0"?>
<package format="3">
  <name>govnav</name>
  <version>0.1.0</version>
  <description>Navigation for car-like robots with a certificate that the car can always stop: the algorithms, without ROS.</description>
  <maintainer email="govnav@example.org">The govnav project</maintainer>
  <license>Apache-2.0</license>

  <!-- Python's packages come from pip, by pyproject.toml: Ubuntu lacks some, and has others too old. -->

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
