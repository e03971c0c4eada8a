# For ros_gz_bridge's parameter_bridge. ROS names without a leading slash follow the launch file's namespace.
- {ros_topic_name: /clock, gz_topic_name: /clock, direction: GZ_TO_ROS,
   ros_type_name: rosgraph_msgs/msg/Clock, gz_type_name: gz.msgs.Clock}
- {ros_topic_name: /tf, gz_topic_name: /car/tf, direction: GZ_TO_ROS,
   ros_type_name: tf2_msgs/msg/TFMessage, gz_type_name: gz.msgs.Pose_V}
- {ros_topic_name: odom, gz_topic_name: /car/odom, direction: GZ_TO_ROS,
   ros_type_name: nav_msgs/msg/Odometry, gz_type_name: gz.msgs.Odometry}
- {ros_topic_name: scan, gz_topic_name: /car/scan, direction: GZ_TO_ROS,
   ros_type_name: sensor_msgs/msg/LaserScan, gz_type_name: gz.msgs.LaserScan}
- {ros_topic_name: joints/left_knuckle, gz_topic_name: /car/left_knuckle, direction: ROS_TO_GZ,
   ros_type_name: std_msgs/msg/Float64, gz_type_name: gz.msgs.Double}
- {ros_topic_name: joints/right_knuckle, gz_topic_name: /car/right_knuckle, direction: ROS_TO_GZ,
   ros_type_name: std_msgs/msg/Float64, gz_type_name: gz.msgs.Double}
- {ros_topic_name: joints/rear_left_wheel, gz_topic_name: /car/rear_left_wheel, direction: ROS_TO_GZ,
   ros_type_name: std_msgs/msg/Float64, gz_type_name: gz.msgs.Double}
- {ros_topic_name: joints/rear_right_wheel, gz_topic_name: /car/rear_right_wheel, direction: ROS_TO_GZ,
   ros_type_name: std_msgs/msg/Float64, gz_type_name: gz.msgs.Double}
