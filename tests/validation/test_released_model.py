from pathlib import Path

import numpy as np
import pytest

import qgate
from models import corpus, takes
from models.scoring import count_sounds, f1
from qgate.catalog.model_files import load_model, model_folder
from validation.report import Report

VALIDATION = Path(__file__).parents[2] / "validation"


@pytest.fixture
def report():
    return Report.model_validate_json((VALIDATION / "results/report.json").read_bytes())


@pytest.mark.requirement("MODEL-003")
def test_the_report_is_of_todays_model_and_policy(report):
    model = load_model()
    assert report.split == "test"
    assert report.model_sha256 == model.manifest.sha256
    assert report.manifest_sha256 == model.manifest_sha256
    assert report.policy == qgate.load_policy().model_dump(mode="json")


@pytest.mark.requirement("MODEL-003")
def test_the_card_and_the_page_carry_the_reports_figures(report, tmp_path):
    card = (model_folder() / "MODEL_CARD.md").read_text(encoding="utf-8")
    assert report.as_markdown() in card
    assert report.model_sha256 in card
    assert report.manifest_sha256 in card
    report.write(tmp_path)
    fresh, kept = (
        (folder / "report.html").read_text("utf-8") for folder in (tmp_path, VALIDATION / "results")
    )
    assert fresh.count("<svg") == sum(section.chart is not None for section in report.sections)
    assert fresh.partition("<svg")[0] == kept.partition("<svg")[0]


@pytest.mark.requirement("MODEL-006", "MODEL-007")
@pytest.mark.parametrize("read", [corpus.circor, corpus.cinc])
def test_real_hearts_are_segmented_and_passed(data_dir, read):
    records = [record for record in read(data_dir, "validation") if record.usable]
    found = [qgate.assess(record.audio(), 2000) for record in records]
    counts = [count_sounds(r.segments, a.segments) for r, a in zip(records, found, strict=True)]
    assert f1(sum(counts)) > 0.955
    assert np.mean([assessment.verdict == "pass" for assessment in found]) > 0.9


@pytest.mark.requirement("GATE-008")
def test_real_sounds_with_no_heart_fail(data_dir):
    records = corpus.not_heart(data_dir, "validation")
    assert {qgate.assess(takes.looped(record), 2000).verdict for record in records} == {"fail"}
