"""Python in a process of its own."""

import os
import re
import subprocess
import sys

# A job that takes long enough reports its progress into the pipe, which is no complaint.
PROGRESS = re.compile(r"^[\w ,=]+: (for|.* in) \d+\.\d s\b.*\n", re.MULTILINE)


def python(code, *arguments, wait=True, **environment):
    given = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    process = subprocess.Popen(
        [sys.executable, "-c", code, *arguments],
        env={name: value for name, value in (given | environment).items() if value},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    return output_of(process) if wait else process


def output_of(process):
    printed, complaints = process.communicate(timeout=400)
    assert (process.returncode, PROGRESS.sub("", complaints)) == (0, ""), complaints[-3000:]
    return printed


def program(folder, name, body):
    (folder / name).write_text(f"#!/bin/sh\n{body}\n")
    (folder / name).chmod(0o755)
