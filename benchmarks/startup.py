"""Import time, compile time, peak memory and Ctrl-C, each in a process of its own. Linux only.

python benchmarks/startup.py
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import best_of, print_header, print_row

IMPORT = "import xarray, time; t = time.perf_counter(); import xcp; print(time.perf_counter() - t)"
SCAN = """
from common import gaussian_problem
panel, design = gaussian_problem({n}, {p})
panel[:100, :5].cp.scan(design[:100], draws=1)
print("ready", flush=True)
panel.cp.scan(design, [0, 0, 0, 1], step=1, draws={draws})
print([line for line in open("/proc/self/status") if "VmHWM" in line][0].split()[1])
"""


def start(*arguments, **environment):
    return subprocess.Popen(
        [sys.executable, *arguments],
        cwd=Path(__file__).parent,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def output_of(process):
    output = process.communicate()[0]
    assert process.returncode == 0
    return output


def seconds_to_stop(code, after):
    process = start("-c", code)
    process.stdout.readline()
    time.sleep(after)
    assert process.poll() is None
    process.send_signal(signal.SIGINT)
    return best_of(1, process.wait)[0]


def main():
    print_header("what", "measured")
    print_row(
        "`import xcp` after `import xarray`", f"{float(output_of(start('-c', IMPORT))):.3f} s"
    )
    demo = ("-m", "xcp", "demo")
    with tempfile.TemporaryDirectory() as cache:
        for when in "first run, compiling", "later runs":
            seconds = best_of(1, lambda: output_of(start(*demo, NUMBA_CACHE_DIR=cache)))[0]
            print_row(f"`xcp demo`, {when}", f"{seconds:.1f} s")
    with tempfile.TemporaryDirectory() as cache:
        outputs = list(map(output_of, [start(*demo, NUMBA_CACHE_DIR=cache) for _ in range(2)]))
        outputs.append(output_of(start(*demo, NUMBA_CACHE_DIR=cache)))
        print_row(
            "two processes compile at once, a third reads their cache",
            "same output" if len(set(outputs)) == 1 else "DIFFERENT",
        )
    for n, p in (2000, 800), (5000, 1000):
        kilobytes = int(output_of(start("-c", SCAN.format(n=n, p=p, draws=0))).split()[-1])
        print_row(f"peak memory, n={n}, p={p}, `step=1`", f"{kilobytes / 1e6:.2f} GB")
    waits = [
        seconds_to_stop(SCAN.format(n=n, p=p, draws=draws), after)
        for n, p, draws, after in [(5000, 1000, 0, 0.3), (5000, 1000, 0, 4), (1000, 500, 10**5, 3)]
    ]
    print_row(
        "Ctrl-C to exit: in the fit, the tiles, the draws", ", ".join(f"{w:.1f} s" for w in waits)
    )


if __name__ == "__main__":
    main()
