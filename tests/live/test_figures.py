import pytest

from qgate.catalog.model_files import load_model
from validation.published import DOCS, RESULTS, Results


@pytest.fixture
def results():
    return Results.model_validate_json((RESULTS / "live.json").read_bytes())


@pytest.fixture
def figures(results):
    return {figure.label: figure for section in results.sections for figure in section.figures}


@pytest.mark.requirement("LIVE-004")
def test_the_page_gives_the_released_models_figures(results, figures):
    for takes in ("Real not-heart sounds", "Simulated no-heart takes"):
        assert {f"{takes} passed, on", f"{takes} passed, off"} <= figures.keys()
    assert results.manifest_sha256 == load_model().manifest_sha256
    assert results.as_markdown() in (DOCS / "live-guidance.md").read_text(encoding="utf-8")
