cmake_minimum_required(VERSION 3.15)
project(govnav_msgs)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(action_msgs REQUIRED)
find_package(nav_msgs REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  action/FollowRoute.action
  msg/Behaviour.msg
  msg/Certificate.msg
  msg/Command.msg
  msg/ControllerState.msg
  msg/GovernorState.msg
  msg/Intervention.msg
  msg/Leg.msg
  msg/Odometry.msg
  msg/PlannerState.msg
  msg/PlanSpeeds.msg
  msg/Reference.msg
  msg/SafeZone.msg
  srv/ComputeBound.srv
  srv/SaveMap.srv
  srv/SaveRoute.srv
  srv/SolveSchedule.srv
  DEPENDENCIES action_msgs nav_msgs std_msgs
)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
