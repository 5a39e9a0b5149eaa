"""Start and end the demo many times, and look for a panic or a traceback in all that it printed and logged.

The runs end in turn at their duration, by Ctrl-C and by SIGTERM. It exits 1 if any ending was not clean.
"""

import argparse
import itertools
import random
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

_ALARMING = re.compile(r"^.*(?:panicked|Traceback|FATAL).*$", re.MULTILINE)
_DURATION = 8


def flaws_of_ending(number: signal.Signals | None, delay: float) -> list[str]:
    """Run the demo with its console, and send the signal `delay` seconds after the console is up."""
    with tempfile.TemporaryDirectory() as out:
        command = [str(Path(sys.executable).with_name("patrolctl")), "demo", "--port=0", "--out", out]
        command += [] if number else [f"--duration={_DURATION}"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as demo:
            assert demo.stdout
            said = "".join(itertools.takewhile(lambda line: "The console is at" not in line, demo.stdout))
            if number:
                time.sleep(delay)
                demo.send_signal(number)
            said += demo.stdout.read()
        texts = {"terminal": said} | {log.name: log.read_text() for log in Path(out).glob("*.log")}
    flaws = [f"{name}: {line}" for name, text in texts.items() for line in _ALARMING.findall(text)]
    return flaws + ([f"exit status {demo.returncode}"] if demo.returncode else [])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=50)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would hand down that it ignores this
    runs, rng, clean = parser.parse_args().runs, random.Random(1), 0
    for run, number in zip(range(1, runs + 1), itertools.cycle([None, signal.SIGINT, signal.SIGTERM])):
        flaws = flaws_of_ending(number, rng.uniform(_DURATION / 2, _DURATION))
        print(f"run {run}, {number.name if number else 'duration'}: {'; '.join(flaws) or 'clean'}", flush=True)
        clean += not flaws
    print(f"{clean} of {runs} endings were clean")
    return int(clean < runs)


if __name__ == "__main__":
    sys.exit(main())
