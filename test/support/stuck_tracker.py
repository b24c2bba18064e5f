"""The real tracker node, whose teardown deadlocks in native code that holds the GIL."""

import ctypes
import sys

import rclpy

from mcmp_ros.nodes.tracker.node import main


def stuck_shutdown():
    libc, mutex = ctypes.PyDLL(None), ctypes.create_string_buffer(64)
    libc.pthread_mutex_lock(mutex)
    libc.pthread_mutex_lock(mutex)


rclpy.shutdown = stuck_shutdown
sys.exit(main())
