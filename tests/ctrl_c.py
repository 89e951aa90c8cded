"""On Windows: run the command in the arguments, and press Ctrl-C for it once standard input ends.

Ctrl-C goes to every process on a console, so this program must be started on a console of its own.
"""

import ctypes
import os
import subprocess
import sys

if __name__ == "__main__":
    system = ctypes.windll.kernel32
    system.SetConsoleCtrlHandler(None, False)  # Whoever started the tests may ignore it, and that is inherited.
    command = subprocess.Popen(sys.argv[1:], stdin=subprocess.DEVNULL, stdout=sys.stdout, stderr=sys.stderr)
    system.SetConsoleCtrlHandler(None, True)
    sys.stdin.read()
    system.GenerateConsoleCtrlEvent(0, 0)
    try:
        os._exit(ctypes.c_int32(command.wait(60)).value)
    finally:
        command.kill()
