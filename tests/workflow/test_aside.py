"""The results of a record that leaves the inputs are set aside, and only --prune deletes them."""

import shutil

import pytest
from running import beatstack, contents, files, remade, summary, times, write_ecg

from beatstack.pipeline.cache import aside, ledger
from beatstack.pipeline.plan import load_plan


def run(inputs, out, *words, **options):
    return beatstack("run", inputs, "-o", out, "--cores", 1, *words, **options).stdout


@pytest.mark.slow
def test_a_run_of_one_record_sets_the_others_aside_and_they_come_back_uncomputed(study, out):
    before = times(out)
    said = run(study / "in/a.hea", out, "--", "-n")
    assert "2 records (04015, b)" in said and "would be set aside" in said
    assert times(out) == before

    assert "are set aside" in run(study / "in/a.hea", out)
    assert list(summary(out)) == ["a"]
    assert {str(path.relative_to(out)) for path in out.glob("[!.]*/*.nc")} == files(["a"])
    beatstack("verify", out)

    assert "are brought back" in run(study / "in", out, "--set", "batches=2")
    assert remade(out, before) == set()
    assert contents(out) == contents(study / "out")


@pytest.mark.slow
def test_only_prune_deletes_them(study, out):
    run(study / "in/a.hea", out)
    assert "would be deleted" in run(study / "in/a.hea", out, "--prune", "--", "-n")
    assert len(list(out.rglob("b.nc"))) == len(files(["b"]))
    assert "are deleted" in run(study / "in/a.hea", out, "--prune")
    assert not list(out.rglob("b.*"))
    before = times(out)
    run(study / "in", out)
    assert remade(out, before) == files(["04015", "b"])


@pytest.mark.slow
def test_an_excluded_record_is_set_aside_and_one_that_changed_meanwhile_is_made_again(
    study, out, tmp_path
):
    inputs, before = shutil.copytree(study / "in", tmp_path / "in"), times(out)
    (tmp_path / "sheet.csv").write_text("record,exclude\na,moved\nb,moved\n")
    run(inputs, out, "--sheet", tmp_path / "sheet.csv")
    assert [path.name for path in (out / "averaged").iterdir()] == ["04015.nc"]
    write_ecg(inputs, "b", 8)
    run(inputs, out)
    assert remade(out, before) == files(["b"])


@pytest.mark.slow
def test_a_study_of_120_records_loses_nothing_to_a_run_of_one(tmp_path):
    inputs, out = tmp_path / "in", tmp_path / "out"
    write_ecg(inputs, "0", 1, seconds=10)
    header = (inputs / "0.hea").read_text()
    for number in range(1, 120):
        (inputs / f"{number}.hea").write_text(f"{number}{header[1:]}")
    few_pages = ("--set", "report.max_pages=1")
    run(inputs, out, *few_pages)
    whole, before = contents(out), times(out)
    assert "119 records" in run(inputs / "11.hea", out, *few_pages)
    run(inputs, out, *few_pages)
    assert remade(out, before) == set() and contents(out) == whole


class Killed(Exception):
    pass


@pytest.mark.parametrize("steps", range(6))
@pytest.mark.parametrize("on_the_way_back", [False, True])
def test_a_kill_while_results_move_loses_none(study, out, monkeypatch, steps, on_the_way_back):
    whole, one = load_plan(out), load_plan(out)
    one.sources = one.sources[:1]
    if on_the_way_back:
        aside.sort_out(one)
    left = iter(range(steps))

    def mortal(function):
        def step(*args):
            if next(left, None) is None:
                raise Killed
            return function(*args)

        return step

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(shutil, "move", mortal(shutil.move))
        patch.setattr(ledger, "write_text", mortal(ledger.write_text))
        aside.sort_out(whole if on_the_way_back else one)
    aside.sort_out(whole)
    assert contents(out) == contents(study / "out")
    for stage in whole.stages:
        assert ledger.entries_of(out, stage) == ledger.entries_of(study / "out", stage)
