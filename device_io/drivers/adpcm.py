"""IMA ADPCM: four bits for each 16-bit sample. Python's own decoder was removed in 3.13."""

# fmt: off
STEPS = (
    7, 8, 9, 10, 11, 12, 13, 14, 16, 17, 19, 21, 23, 25, 28, 31, 34, 37, 41, 45, 50, 55, 60, 66,
    73, 80, 88, 97, 107, 118, 130, 143, 157, 173, 190, 209, 230, 253, 279, 307, 337, 371, 408, 449,
    494, 544, 598, 658, 724, 796, 876, 963, 1060, 1166, 1282, 1411, 1552, 1707, 1878, 2066, 2272,
    2499, 2749, 3024, 3327, 3660, 4026, 4428, 4871, 5358, 5894, 6484, 7132, 7845, 8630, 9493,
    10442, 11487, 12635, 13899, 15289, 16818, 18500, 20350, 22385, 24623, 27086, 29794, 32767,
)
# fmt: on
_INDEX_CHANGES = (-1, -1, -1, -1, 2, 4, 6, 8)


def decode(codes: bytes, predicted: int, index: int) -> list[int]:
    """Decode from the given state, taking the low half of each byte first."""
    samples = []
    for byte in codes:
        for code in (byte & 15, byte >> 4):
            step = STEPS[index]
            change = (step >> 3) + sum(step >> shift for shift in range(3) if code & (4 >> shift))
            predicted = max(-32768, min(32767, predicted + (-change if code & 8 else change)))
            index = max(0, min(len(STEPS) - 1, index + _INDEX_CHANGES[code & 7]))
            samples.append(predicted)
    return samples
