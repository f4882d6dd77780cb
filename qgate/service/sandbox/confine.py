"""Confines a worker process for good, with resource limits, Landlock and seccomp.

Landlock binds only the calling thread and threads started later, and numeric libraries start
threads as they load. So this module imports none of them, and runs before any is imported.
"""

import errno
import os
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import device_io
import qgate

_SYSTEM = (
    "/lib /lib64 /usr/lib /usr/lib64 /usr/local/lib /etc/ld.so.cache /etc/localtime "
    "/usr/share/zoneinfo /dev/null /dev/urandom /proc/cpuinfo /sys/devices/system/cpu"
)
"""Shared libraries, and what they read to fit themselves to the processor."""

_ALLOWED_CALLS = (
    # Files, as far as Landlock lets them be reached.
    "access close dup dup2 dup3 faccessat faccessat2 fstat fstatfs ftruncate getcwd getdents64 "
    "lseek lstat mkdir mkdirat newfstatat open openat pread64 read readlink readlinkat readv rmdir "
    "sendfile stat statx unlink unlinkat write writev flock "
    # Memory.
    "brk madvise mbind mmap mprotect mremap munmap "
    # Its own threads, signals and end.
    "exit exit_group futex restart_syscall rseq rt_sigaction rt_sigprocmask rt_sigreturn "
    "sched_getaffinity sched_yield set_robust_list sigaltstack "
    # Its own identity, the clock, and random numbers.
    "clock_getres clock_gettime clock_nanosleep getcpu getegid geteuid getgid getpid getrandom "
    "getrusage gettid gettimeofday getuid nanosleep poll ppoll pselect6 select sysinfo time uname"
)
_CLONE_THREAD = 0x10000
_OPEN_FILES = 256


def confine(scratch: Path, memory_bytes: int) -> dict[str, str]:
    """Apply every layer that this system has. Returns why each of the others is missing."""
    with suppress(Exception):  # It is tried again below, where a failure is reported.
        import_module("pyseccomp")  # Early, as it runs ldconfig to find its library.
    layers: dict[str, Callable[[], None]] = {
        "limits": lambda: _limit_resources(memory_bytes),
        "landlock": lambda: _limit_files(scratch),
        "seccomp": _limit_calls,
    }
    missing = {}
    for name, apply in layers.items():
        try:
            apply()
        except Exception as error:  # noqa: BLE001 - Each system lacks them in its own way.
            missing[name] = " ".join(str(error).split()) or type(error).__name__
    return missing


def _limit_resources(memory_bytes: int) -> None:
    import resource

    with suppress(OSError):  # Short of memory, the kernel should end a worker, not the daemon.
        Path("/proc/self/oom_score_adj").write_text("1000", encoding="ascii")
    for limit, most in (
        (resource.RLIMIT_CORE, 0),  # A core dump would hold a patient's samples.
        (resource.RLIMIT_NOFILE, _OPEN_FILES),
        (resource.RLIMIT_FSIZE, memory_bytes),
        (resource.RLIMIT_AS, memory_bytes),
    ):
        _, ceiling = resource.getrlimit(limit)
        allowed = most if ceiling == resource.RLIM_INFINITY else min(most, ceiling)
        resource.setrlimit(limit, (allowed, allowed))


def _limit_files(scratch: Path) -> None:
    from landlock import FSAccess, Ruleset  # type: ignore[import-untyped]

    if len(list(Path("/proc/self/task").iterdir())) > 1:
        raise RuntimeError("a thread was started before the sandbox, and would escape it")
    read = FSAccess.READ_FILE | FSAccess.READ_DIR
    write = FSAccess.WRITE_FILE | FSAccess.TRUNCATE | FSAccess.MAKE_REG | FSAccess.MAKE_DIR
    remove = FSAccess.REMOVE_FILE | FSAccess.REMOVE_DIR
    rules = Ruleset()
    for path in filter(Path.exists, _program_files()):
        rules.allow(path, rules=read if path.is_dir() else FSAccess.READ_FILE)
    rules.allow(scratch, rules=(read | write | remove) & rules.restrict_rules)
    rules.apply()


def _program_files() -> Iterator[Path]:
    """The paths that a worker may read. `sys.path` is filtered, as it may hold a home folder."""
    yield from map(Path, _SYSTEM.split())
    yield from (Path(sysconfig.get_path("stdlib")), Path(sys.base_prefix, sys.platlibdir))
    yield from (folder for folder in map(Path, sys.path) if any(folder.glob("*.dist-info")))
    yield from map(Path, (*qgate.__path__, *device_io.__path__))
    yield Path(qgate.__path__[0]).with_name("models") / "released"


def _limit_calls() -> None:
    """Allow only the system calls that analysis needs: no sockets, programs or other processes."""
    import fcntl

    import pyseccomp as seccomp

    # Refuse with ENOSYS, on which libraries fall back on an older call or do without.
    calls = seccomp.SyscallFilter(seccomp.ERRNO(errno.ENOSYS))
    calls.set_attr(seccomp.Attr.CTL_TSYNC, 1)
    for name in _ALLOWED_CALLS.split():
        calls.add_rule(seccomp.ALLOW, name)
    thread = seccomp.Arg(0, seccomp.MASKED_EQ, _CLONE_THREAD, _CLONE_THREAD)
    calls.add_rule(seccomp.ALLOW, "clone", thread)
    calls.add_rule(seccomp.ALLOW, "tgkill", seccomp.Arg(0, seccomp.EQ, os.getpid()))
    # It may read its own limits, but not set them.
    calls.add_rule(
        seccomp.ALLOW, "prlimit64", seccomp.Arg(0, seccomp.EQ, 0), seccomp.Arg(2, seccomp.EQ, 0)
    )
    # Not F_SETOWN, by which a signal can be sent to another process.
    for command in (fcntl.F_GETFD, fcntl.F_SETFD, fcntl.F_GETFL, fcntl.F_DUPFD_CLOEXEC):
        calls.add_rule(seccomp.ALLOW, "fcntl", seccomp.Arg(1, seccomp.EQ, command))
    # Refuse ioctl with ENOTTY, as a plain file does, so that Python falls back on fcntl.
    calls.add_rule(seccomp.ERRNO(errno.ENOTTY), "ioctl")
    calls.load()
