"""KIND COUNT FOLDER ARGUMENT...: `sweep`, which is killed, or finds the disk full, from its
COUNT-th change under FOLDER on. It ends by printing how many changes it made."""

import errno
import os
import signal
import sys

from sweep.cli.main import main

kind, moment, folder, *arguments = sys.argv[1:]
changes = 0


def watch(event, details):
    global changes
    writes = event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR)
    takes_space = writes or event == "os.mkdir"
    if (takes_space or event in ("os.rename", "shutil.rmtree")) and folder in str(details[0]):
        changes += 1
        if changes >= int(moment) and kind == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        if changes >= int(moment) and takes_space:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


sys.addaudithook(watch)
code = main(arguments)
print(changes)
sys.exit(code)
