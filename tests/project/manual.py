"""The manual's examples: finding them, and running them cheaply."""

import os
import re
import subprocess
import tomllib
from pathlib import Path

from tests.command import qgate

ROOT = Path(__file__).parents[2]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
    for pattern in ("*.md", "docs/*.md", "models/*.md")
    for path in sorted(ROOT.glob(pattern))
}
NOTES = tomllib.loads(Path(__file__).with_name("manual.toml").read_text("utf-8"))

# Whatever else a page comes to say, such as an install, is never run here unasked.
SAFE = re.compile(
    r"(\w+=\$\()?(qgate (?!serve|demo(?!.*--(once|study)))"
    r"|(cat|cut|printf|openssl (base64|pkeyutl)) )"
)
# A real shell runs each example. Its `qgate` calls back into this process, which is already warm.
CALLING_BACK = r"""
qgate() {
    printf '%s\0' "$@" > .arguments; echo >&{asking}; read -r status
    cat .stdout; cat .stderr >&2; return "$status"
}
"""


def blocks(page, *languages):
    fenced = re.findall(r"(?ms)^ *```(\w*)\n(.*?)^ *```", PAGES[page])
    return [text for language, text in fenced if language in languages]


def commands(page):
    """Each on one line, without its comment."""
    lines = "".join(blocks(page, "sh", "bash", "shell")).replace("\\\n", " ").splitlines()
    sessions = "".join(blocks(page, "console")).splitlines()
    lines += [line.removeprefix("$ ") for line in sessions if line.startswith("$ ")]
    return list(filter(None, (re.sub(r"(^|\s)#.*", "", line).strip() for line in lines)))


def to_run(page, examples):
    """Without those that `manual.toml` excuses, and with its values for the placeholders."""
    notes = NOTES.get(page, {})
    excused = tuple(start for starts in notes.get("not_run", {}).values() for start in starts)
    for example in examples:
        if not example.startswith(excused):
            for placeholder, value in notes.get("values", {}).items():
                example = example.replace(placeholder, value)  # noqa: PLW2901
            yield example


def run_shell(lines, **variables):
    """In the working folder, stopping at the first failure. Gives the exit code and the trace."""
    asked, asking = os.pipe()
    script = CALLING_BACK.replace("{asking}", str(asking)) + "\n".join(lines)
    with Path(".trace").open("w+") as trace, os.fdopen(asked) as calls:
        with subprocess.Popen(
            ["bash", "-euvo", "pipefail", "-c", script],
            env=os.environ | variables,
            stdin=subprocess.PIPE,
            stdout=trace,
            stderr=trace,
            pass_fds=[asking],
            bufsize=0,
        ) as shell:
            os.close(asking)
            for _ in calls:
                result = qgate(*Path(".arguments").read_text().split("\0")[:-1])
                Path(".stdout").write_bytes(result.stdout_bytes)
                Path(".stderr").write_bytes(result.stderr_bytes)
                shell.stdin.write(b"%d\n" % result.exit_code)
        trace.seek(0)
        return shell.returncode, trace.read()
