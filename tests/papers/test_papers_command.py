"""`python -m reference papers`."""

import pytest

import icc_port
from reference.papers import command, main


@pytest.fixture(autouse=True)
def page(monkeypatch, tmp_path):
    monkeypatch.setattr(command, "PAGE", tmp_path / "papers.md")
    return command.PAGE


def test_chosen_tables_are_reported_and_leave_the_page_alone(page, capsys):
    assert main(["--tables", "rousson-3"]) == 0
    assert (
        "rousson-3: 81 of 81 cells reproduced, 0 weak matches, 0 known to differ"
        in capsys.readouterr().out
    )
    assert not page.exists()


def test_the_full_run_writes_the_page(page, monkeypatch):
    monkeypatch.setattr(command, "TABLES", ["demetrashvili-section-3"])
    assert main([]) == 0
    text = page.read_text("utf-8")
    assert "| Demetrashvili, section 3 | 11 | 6 | 3 | 2 | 0 |" in text
    assert "| τ²_E | **1.191 / 1.1996** |" in text
    assert text.index("## Summary") < text.index("a slip in addition") < text.index("## Tables")


def test_an_unexpected_difference_fails_the_run(monkeypatch, capsys):
    monkeypatch.setattr(icc_port, "demonstration_probability", lambda *args, threshold: 1.0)
    assert main(["--tables", "rousson-3"]) == 1
    assert "unexpected: 2 raters, ψ 3, ρ 0.8: printed 0.03, ours 1.000" in capsys.readouterr().out


@pytest.mark.slow
def test_simulated_cells_and_rereadings_reach_the_output(tmp_path):
    output = tmp_path / "table.md"
    options = ["--replicates", "300", "--jobs", "1", "--output", str(output)]
    assert main(["--tables", "demetrashvili-7", *options]) == 0
    text = " ".join(output.read_text("utf-8").split())
    assert "Replicates per setting: 300." in text
    assert "54 of the 54 cells reproduce" in text


@pytest.mark.parametrize(
    "argv",
    [["--tables", "9"], ["--replicates", "5"], ["--jobs", "x"], ["--output", "no/such/page.md"]],
)
def test_a_bad_option_is_refused_before_any_work(argv, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(argv)
    printed = capsys.readouterr()
    assert argv[0] in printed.err.splitlines()[-1]
    assert printed.out == ""
