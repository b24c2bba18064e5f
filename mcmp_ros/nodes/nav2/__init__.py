"""Nav2's actions and services. Only these modules need nav2_msgs."""
