"""The tree, against the recursive definitions of RFC 6962 section 2.1."""

import hashlib

import pytest

from qgate.evidence.formats import merkle

pytestmark = pytest.mark.requirement("EVID-006")

DATA = [b"entry %d" % n for n in range(34)]


def split(leaves):
    return max(2**power for power in range(8) if 2**power < len(leaves))


def mth(leaves):
    if len(leaves) == 1:
        return hashlib.sha256(b"\0" + leaves[0]).digest()
    k = split(leaves)
    return hashlib.sha256(b"\1" + mth(leaves[:k]) + mth(leaves[k:])).digest()


def path(m, leaves):
    if len(leaves) == 1:
        return []
    k = split(leaves)
    if m < k:
        return [*path(m, leaves[:k]), mth(leaves[k:])]
    return [*path(m - k, leaves[k:]), mth(leaves[:k])]


def subproof(m, leaves, known=True):
    if m == len(leaves):
        return [] if known else [mth(leaves)]
    k = split(leaves)
    if m <= k:
        return [*subproof(m, leaves[:k], known), mth(leaves[k:])]
    return [*subproof(m - k, leaves[k:], known=False), mth(leaves[:k])]


def node(level, position):
    return mth(DATA[position << level : (position + 1) << level])


def spoiled(proof):
    yield [*proof, bytes(32)]
    for n in range(len(proof)):
        yield [*proof[:n], *proof[n + 1 :]]
        yield [*proof[:n], bytes(32), *proof[n + 1 :]]


def test_appending_gives_each_root_and_node():
    tree = merkle.Frontier()
    for size, data in enumerate(DATA, 1):
        for level, position, made in tree.append(merkle.leaf_hash(data)):
            assert made == node(level, position)
        assert tree.root == merkle.Frontier.load(size, node).root == mth(DATA[:size])


def test_inclusion_proofs():
    for size in range(1, len(DATA)):
        root = mth(DATA[:size])
        for index in range(size):
            leaf, proof = node(0, index), merkle.inclusion_proof(index, size, node)
            assert proof == path(index, DATA[:size])
            assert merkle.verify_inclusion(leaf, index, proof, size, root)
            assert not merkle.verify_inclusion(leaf, index + 1, proof, size, root)
            for bad in spoiled(proof):
                assert not merkle.verify_inclusion(leaf, index, bad, size, root)
            before = mth(DATA[:index]) if index else hashlib.sha256().digest()
            assert merkle.root_before(index, proof, size) == before


def test_consistency_proofs():
    for size in range(1, len(DATA)):
        root = mth(DATA[:size])
        for old in range(1, size + 1):
            old_root, proof = mth(DATA[:old]), merkle.consistency_proof(old, size, node)
            assert proof == subproof(old, DATA[:size])
            assert merkle.verify_consistency(old, old_root, proof, size, root)
            assert not merkle.verify_consistency(old, bytes(32), proof, size, root)
            assert not merkle.verify_consistency(old, old_root, proof, size, bytes(32))
            for bad in spoiled(proof):
                assert not merkle.verify_consistency(old, old_root, bad, size, root)


@pytest.mark.parametrize(
    "operation",
    [
        merkle.Frontier.load,
        lambda size, read: merkle.inclusion_proof(12345, size, read),
        lambda size, read: merkle.consistency_proof(12345, size, read),
    ],
    ids=["append", "inclusion", "consistency"],
)
def test_a_trillion_leaves_need_few_nodes(operation):
    reads = []
    operation(2**40 - 1, lambda *at: reads.append(at) or bytes(32))
    assert 0 < len(reads) <= 2 * 40
