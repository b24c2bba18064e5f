"""The real node argv[1], which logs each time that a kernel is compiled or loaded from the cache."""

import sys
from runpy import run_module

from numba.core import event


class Log(event.Listener):
    def on_start(self, _):
        print("A kernel is being loaded.", file=sys.stderr, flush=True)

    def on_end(self, _):
        pass


event.register("numba:compiler_lock", Log())
run_module(f"mcmp_ros.nodes.{sys.argv.pop(1)}", run_name="__main__")
