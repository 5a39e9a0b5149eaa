import subprocess
import sys

import pytest

pytestmark = pytest.mark.quick

STILL_DIALLING = """
import atexit, socket, sys, threading, time
from patrold.runtime.exits import run_program

class SlowTeardown:
    def __del__(self, sleep=time.sleep):
        sleep(2)

def main():
    from protocol.transports.zenoh import open_session

    sys.unanswered = socket.socket()
    sys.unanswered.bind(("127.0.0.1", 0))
    endpoint = "tcp/127.0.0.1:%d" % sys.unanswered.getsockname()[1]
    patience = dict(connect__timeout_ms=1000)
    threading.Thread(target=open_session, args=("client", (), [endpoint]), kwargs=patience, daemon=True).start()
    time.sleep(0.2)
    sys.slow = SlowTeardown()
    atexit.register(print, "tidied up")
    {ending}

run_program(main)
"""


@pytest.mark.parametrize(("ending", "status"), [("return 0", 0), ("sys.exit(2)", 2), ("raise ValueError", 1)])
def test_a_program_that_ends_while_it_dials_keeps_its_status_and_its_output(ending, status):
    done = subprocess.run([sys.executable, "-c", STILL_DIALLING.format(ending=ending)], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (status, "tidied up\n"), done.stderr
