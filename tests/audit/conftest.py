from tests.programme.conftest import north, programme  # noqa: F401
