"""Builds the guest, and runs it under QEMU with a disk that forgets what was never flushed."""

import json
import os
import re
import select
import shutil
import signal
import socket
import subprocess
import sysconfig
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from device_io.simulator import Scene, simulate
from qgate import assess
from validation.hosts import ROOT, WORK, run

_MODULES = "virtio_ring virtio virtio_pci_legacy_dev virtio_pci_modern_dev virtio_pci virtio_blk"
_TIMEOUT_S = 1800


class Machine:
    """A running guest, and the nbdkit that serves its data disk.

    nbdkit keeps every write in its own cache until the guest flushes. Killing both programs
    therefore loses the drive's cache as well as the guest's memory, as a power cut does.
    """

    def __init__(self, qemu: subprocess.Popen[bytes], drive: subprocess.Popen[bytes]) -> None:
        self._qemu, self._drive = qemu, drive
        self.console = ""

    def say(self, line: str) -> None:
        assert self._qemu.stdin  # noqa: S101
        # Restoring the guest overwrites the first bytes that its serial port was sent.
        self._qemu.stdin.write(f"{' ' * 64}{line}\n".encode())

    def wait_for(self, pattern: str) -> None:
        deadline_s = time.monotonic() + _TIMEOUT_S
        while not re.search(pattern, self.console):
            if "Traceback" in self.console or not self._read(deadline_s - time.monotonic()):
                self._read(5)
                raise RuntimeError(f"The guest never said {pattern!r}:\n{self.console}")

    def cut_power(self) -> None:
        """Stop the guest first, so that it never sees its disk go. Keep all that it had said."""
        self._qemu.send_signal(signal.SIGSTOP)
        self._drive.kill()
        self._drive.wait()
        self._qemu.kill()
        while self._read(_TIMEOUT_S):
            pass

    def _read(self, timeout_s: float) -> bool:
        assert self._qemu.stdout  # noqa: S101
        is_ready = select.select([self._qemu.stdout], [], [], max(timeout_s, 0))[0]
        said = os.read(self._qemu.stdout.fileno(), 2**16) if is_ready else b""
        self.console += said.decode(errors="replace")
        return bool(said)


@contextmanager
def running(folder: Path, disk: Path, *, restore: bool = True) -> Iterator[Machine]:
    """Start the guest that `build` left in `folder`. Its power is cut when the block ends."""
    for name in ("nbd", "nbd.pid", "qmp"):
        (folder / name).unlink(missing_ok=True)
    nbdkit = f"nbdkit -f -U nbd -P nbd.pid --filter=cache file {disk.name} cache=writeback"
    qemu = """qemu-system-x86_64 -accel tcg -cpu Nehalem -m 640 -nodefaults -display none -no-reboot
        -serial stdio -qmp unix:qmp,server,wait=off -kernel vmlinuz -initrd initramfs
        -drive file=root.ext4,format=raw,if=virtio,readonly=on
        -drive file=nbd:unix:nbd,format=raw,if=virtio,cache=writeback"""
    options = ["-append", "console=ttyS0 quiet panic=-1 mitigations=off"]
    options += ["-incoming", "exec:cat saved"] * restore
    with ExitStack() as stack:
        drive = stack.enter_context(subprocess.Popen(nbdkit.split(), cwd=folder))
        stack.callback(drive.kill)
        while drive.poll() is None and not (folder / "nbd.pid").exists():
            time.sleep(0.05)
        pipe = subprocess.PIPE
        guest = subprocess.Popen([*qemu.split(), *options], 0, stdin=pipe, stdout=pipe, cwd=folder)
        machine = Machine(stack.enter_context(guest), drive)
        stack.callback(machine.cut_power)
        yield machine


def format_disk(disk: Path) -> None:
    disk.unlink(missing_ok=True)
    run("mkfs.ext4", "-q", "-b4096", "-E", "lazy_itable_init=0,lazy_journal_init=0", disk, "256M")


def build(folder: Path, disk: Path) -> None:
    """Make the kernel, the root disk and the saved state of a guest that waits for an order."""
    _make_kernel(folder)
    _make_root_disk(folder)
    format_disk(disk)
    with running(folder, disk, restore=False) as machine, socket.socket(socket.AF_UNIX) as link:
        machine.wait_for("WAITING")
        link.connect(os.path.relpath(folder / "qmp"))
        replies = (json.loads(line) for line in link.makefile())

        def ask(command: str, **arguments: object) -> dict[str, object]:
            link.sendall(json.dumps({"execute": command, "arguments": arguments}).encode())
            return dict(next(each for each in replies if {"return", "error"} & set(each))["return"])

        ask("qmp_capabilities")
        ask("migrate", uri="exec:cat > saved")
        while (status := ask("query-migrate")["status"]) != "completed":
            if status == "failed":
                raise RuntimeError("QEMU could not save the guest")
            time.sleep(0.5)


def _make_kernel(folder: Path) -> None:
    kernel = re.findall(r"Depends: (\S+)", run("apt-cache", "depends", "linux-image-cloud-amd64"))
    run(
        "apt-get",
        "download",
        "-qq",
        "-oAPT::Sandbox::User=root",
        kernel[0],
        "busybox-static",
        cwd=folder,
    )
    unpacked, initramfs = folder / "unpacked", folder / "initramfs.d"
    for package in folder.glob("*.deb"):
        run("dpkg-deb", "--extract", package, unpacked)
    for name in ("modules", "dev"):
        (initramfs / name).mkdir(parents=True)
    for order, name in enumerate(_MODULES.split()):
        for module in unpacked.rglob(f"{name}.ko*"):
            shutil.copy(module, initramfs / "modules" / f"{order}-{module.name}")
    shutil.copy(next(unpacked.rglob("bin/busybox")), initramfs)
    shutil.copy(Path(__file__).with_name("init"), initramfs)
    shutil.copy(next(unpacked.rglob("vmlinuz-*")), folder / "vmlinuz")
    run(
        "sh", "-ec", "find . | ./busybox cpio -o -H newc > ../initramfs 2> /dev/null", cwd=initramfs
    )


def _make_root_disk(folder: Path) -> None:
    """Debian, with this checkout and this environment's packages."""
    root = folder / "root"
    run(ROOT / "validation/hosts/make-debian", WORK / "debian")
    run("cp", "-al", WORK / "debian", root)
    run("cp", "-al", sysconfig.get_path("purelib"), root / "srv/packages")
    (root / "srv/source").mkdir()
    sources = (ROOT / name for name in ("qgate", "device_io", "models", "validation"))
    run("cp", "-al", *sources, root / "srv/source")
    samples = simulate(Scene(duration_s=5)).recording.samples
    np.save(root / "srv/take.npy", samples)
    (root / "srv/take.json").write_text(assess(samples, 2000).model_dump_json())
    run("mkfs.ext4", "-q", "-O", "^has_journal", "-d", root, folder / "root.ext4", "4G")
