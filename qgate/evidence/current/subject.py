"""When two codes name one patient. A stored code is never rewritten, only compared."""

import unicodedata


def subject_key(code: str) -> str:
    """The form in which a code is compared.

    It ignores case, Unicode form, the script of digits, invisible marks and outer spaces, since
    those vary with the keyboard and not with the patient.
    """
    if code.isascii():
        return code.lower().strip()
    visible = "".join(each for each in code if unicodedata.category(each) != "Cf")
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", visible).casefold())
    return "".join(str(unicodedata.decimal(each, each)) for each in folded).strip()


def same_subject(one: str | None, other: str | None) -> bool:
    """Whether both codes are given, and name one patient."""
    return one is not None and other is not None and subject_key(one) == subject_key(other)
