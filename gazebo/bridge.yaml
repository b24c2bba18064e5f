# Topics that ros_gz_bridge carries between current Gazebo and ROS.
- topic_name: /clock
  ros_type_name: rosgraph_msgs/msg/Clock
  gz_type_name: gz.msgs.Clock
  direction: GZ_TO_ROS

# The exact pose. The noise node makes /odom of it.
- topic_name: /ground_truth
  ros_type_name: nav_msgs/msg/Odometry
  gz_type_name: gz.msgs.Odometry
  direction: GZ_TO_ROS

# map -> base_link, also exact. On /tf, the nodes would drive by it.
- gz_topic_name: /tf
  ros_topic_name: /ground_truth_tf
  ros_type_name: tf2_msgs/msg/TFMessage
  gz_type_name: gz.msgs.Pose_V
  direction: GZ_TO_ROS

# Silent except while the body touches something.
- topic_name: /contacts
  ros_type_name: ros_gz_interfaces/msg/Contacts
  gz_type_name: gz.msgs.Contacts
  direction: GZ_TO_ROS

# These two are silent without a lidar. The noise node makes /scan of the first.
- topic_name: /raw_scan
  ros_type_name: sensor_msgs/msg/LaserScan
  gz_type_name: gz.msgs.LaserScan
  direction: GZ_TO_ROS

# Odometry from the wheel joints.
- topic_name: /joint_odom
  ros_type_name: nav_msgs/msg/Odometry
  gz_type_name: gz.msgs.Odometry
  direction: GZ_TO_ROS

# The tracker's /cmd_vel, after the noise node has disturbed it.
- topic_name: /drive
  ros_type_name: geometry_msgs/msg/TwistStamped
  gz_type_name: gz.msgs.Twist
  direction: ROS_TO_GZ
