"""Run a command, then print its peak memory in gigabytes.

A child starts out charged with its parent's memory, so the parent must be as small as this one.
"""

import resource
import subprocess
import sys

subprocess.run(sys.argv[1:], check=True)
print(f"\n{resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9}")
