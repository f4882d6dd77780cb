"""The histories of one log that a centre's copy and a store hold between them, and which is newer.

Each entry signs the root of all before it, so entries form a tree whose branches are the histories.
Nothing here depends on which of them reached the centre first.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from device_io.errors import InputError
from device_io.frozen import Frozen
from qgate.evidence.errors import VerificationError
from qgate.evidence.storage.files import write_file
from qgate.programme.copies import LogCopy, set_aside
from qgate.programme.store import LogSegment, Store


class LogHistory(Frozen):
    """One history, from where the histories part."""

    entries: int
    """The size of the log at its end."""
    takes: int
    began: str
    restored: str | None
    """When it last logged a restore from a backup."""
    last_id: str
    last_kind: str
    last_time: str
    whole: bool
    """False if the store lacks its earlier entries."""

    def __str__(self) -> str:
        restored = f"restored at {self.restored[:19]}Z" if self.restored else "no restore"
        return (
            f"History {self.last_id[:12]}: {self.entries} entries{', in part' * (not self.whole)}; "
            f"since {self.began[:19]}Z, takes: {self.takes}, {restored}; "
            f"the last is of kind {self.last_kind}, at {self.last_time[:19]}Z."
        )


class Link(NamedTuple):
    """An entry in brief, and the segment that has it. None if the copy does."""

    position: int
    id: str
    time: str
    kind: str
    segment: LogSegment | None = None


@dataclass(frozen=True)
class Branch:
    links: Sequence[Link]
    """Its entries, from where the histories part."""
    whole: bool = True

    @property
    def history(self) -> LogHistory:
        last, restores = self.links[-1], [e.time for e in self.links if e.kind == "restore"]
        return LogHistory(
            entries=last.position + 1,
            takes=sum(each.kind == "decision" for each in self.links),
            began=self.links[0].time,
            restored=restores[-1] if restores else None,
            last_id=last.id,
            last_kind=last.kind,
            last_time=last.time,
            whole=self.whole,
        )


def branches(
    copy: LogCopy, store: Store, log: str, ignored: Collection[LogSegment]
) -> list[Branch]:
    """Each history. One that an earlier ruling set aside counts only if it has gone on since."""
    tree, tips = _read_tree(copy, store, log, ignored)
    paths, unlinked = list[list[Link]](), list[Branch]()
    for tip in tips:
        path, root = [], tip
        while root in tree:
            root, link = tree[root]
            path.append(link)
        path.reverse()
        if copy.has_root(path[0].position, root):
            paths.append(path)
        else:
            unlinked.append(Branch(path, whole=False))
    starts = [path[0].position for path in paths]
    parting = min(starts, default=copy.size - 1)
    own = [Link(row.position, row.id, row.time, row.kind) for row in copy.rows_from(parting)]
    found = [Branch(own[: path[0].position - parting] + path) for path in paths]
    found += [] if copy.size in starts or not own else [Branch(own)]
    return sorted(found + unlinked, key=lambda each: each.links[0].time)


def _read_tree(
    copy: LogCopy, store: Store, log: str, ignored: Collection[LogSegment]
) -> tuple[dict[str, tuple[str, Link]], list[str]]:
    """By the root after each entry that the copy lacks, the root before it. Also the last roots."""
    tree, ends, faults = dict[str, tuple[str, Link]](), list[str](), []
    for segment in (each for each in store.segments(log) if not copy.holds(each)):
        try:
            with copy.opened(store, log, segment) as bundle:
                own = [
                    (e.position.prior_root, Link(e.index, e.id, e.time, e.kind, segment))
                    for e in bundle.entries()
                    if e.index >= segment.first
                ]
        except VerificationError as fault:
            faults += [] if segment in ignored or fault.code == "wrong_key" else [(segment, fault)]
            continue
        after = [*(root for root, _ in own[1:]), bundle.findings.checkpoint.root.hex()]
        for root, (before, link) in zip(after, own, strict=True):
            if not copy.has_root(link.position + 1, root):
                tree[root] = before, link
        ends += [] if segment in ignored else after[-1:]
    for segment, error in faults:  # It may hold the true history, unless it was sent again.
        if not any(link.id == segment.last_id for _, link in tree.values()):
            raise VerificationError(error.code, f"in segment {segment.name[:25]}, {error}")
    inner = {before for before, _ in tree.values()}
    return tree, [root for root in dict.fromkeys(ends) if root not in inner]


def choose(found: Sequence[Branch], keep: str | None, *, newer: bool) -> Branch:
    """The history that `keep` names, or else the newer or the older, if the entries show which."""
    whole = [each for each in found if each.whole]
    named = [e for e in found if keep and e.history.last_id.startswith(keep.strip().lower())]
    wanted = named if keep else found if newer else whole
    if not all(each.whole for each in wanted):
        raise InputError(
            "no_parting",
            "No segment there starts early enough to show where the histories part. "
            "Add `--from-entry 0` to the clinic's next sync, and try again.",
        )
    wanted = sorted(wanted, key=lambda each: _age(each.history), reverse=newer)
    if len(wanted) == 1:
        return wanted[0]
    if wanted and not keep and (newer or len(wanted) == 2):
        older, later = sorted((each.history for each in wanted[:2]), key=_age)
        if older.restored != later.restored or (
            not later.restored and older.last_time < later.began
        ):
            return wanted[0]
    raise InputError(
        "which_history",
        "Name the history that the clinic is using, with --keep ID. `qgate log list` there shows "
        f"its last entry. {' '.join(str(each.history) for each in found)}",
    )


def _age(history: LogHistory) -> tuple[str, str]:
    """One that logs a restore is newer than one that does not, whatever the clocks said."""
    return history.restored or "", history.began


def follow(
    copy: LogCopy, store: Store, log: str, chosen: Branch, lost: Sequence[Branch], aside: Path
) -> None:
    """Put the copy on one history. What it drops, and what only `lost` has, goes into `aside`."""
    new = [link for link in chosen.links if link.segment]
    if new and new[0].position < copy.size:
        copy.cut(new[0].position, aside)
    kept = {link.id for link in chosen.links}
    for branch in lost:
        links = {link.id: link for link in branch.links if link.id not in kept}
        shared = min((link.position for link in links.values()), default=0)
        for segment in sorted({link.segment for link in links.values() if link.segment}):
            with copy.opened(store, log, segment) as bundle:
                head = bundle.findings.checkpoint
                write_file(aside / f"checkpoint-{segment.last_id[:12]}.txt", head.text.encode())
                for entry in (each for each in bundle.entries() if each.id in links):
                    set_aside(aside, entry, store.get_take(entry) or {})
                    if entry.kind == "erasure":
                        copy.expect_erased(entry, shared)
    for source, own in groupby(new, lambda link: link.segment):
        if source:
            copy.add(store, log, source, max(link.position for link in own))
