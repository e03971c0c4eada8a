cmake_minimum_required(VERSION 3.15)
project(govnav_msgs)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Behaviour.msg
  msg/Certificate.msg
  msg/Command.msg
  msg/ControllerState.msg
  msg/GovernorState.msg
  msg/Intervention.msg
  msg/Leg.msg
  msg/Odometry.msg
  msg/PlannerState.msg
  msg/Reference.msg
  msg/SafeZone.msg
  srv/ComputeBound.srv
  srv/SaveMap.srv
  srv/SolveSchedule.srv
  DEPENDENCIES std_msgs
)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
