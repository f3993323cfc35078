import pytest


def test_a_clean_run_passes(project):
    assert "MISMATCH" not in (printed := project.snakemake("verify"))
    assert "values agree" in printed


@pytest.mark.slow
@pytest.mark.parametrize(
    "edit",
    [
        ("src/mvdensity/fast/kernel_spectrum.py", "term * s / j", "term * s / (j + 0.01)"),
        ("src/mvdensity/core/models.py", "return mu.cdf(x)", "return -mu.cdf(x)"),
        ("tiny.yaml", "seed: 1", "seed: 2"),
    ],
    ids=["kernel coefficient", "flipped drift", "seed"],
)
def test_a_wrong_run_fails_by_name(project, edit):
    project.edit(*edit)
    assert "MISMATCH burgers, peak, order 3" in project.snakemake("verify", succeeds=False)


@pytest.mark.slow
def test_renewing_the_reference_does_not_excuse_a_published_value(project):
    (project.folder / "tiny_reference.csv").unlink()
    assert "renew_reference" in project.snakemake("verify", succeeds=False)
    project.snakemake("renew_reference")
    project.snakemake("verify")
    project.edit("tiny.yaml", "rate}", "rate, published: {values: [5, 5], tolerance: 0.1}}")
    printed = project.snakemake("verify", succeeds=False)
    assert "MISMATCH burgers, slope, order 1" in printed
    assert "published 5 ± 0.1" in printed
