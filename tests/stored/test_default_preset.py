"""The papers' commands default to `small`, and still go on with what 0.2.0 left as `fast`."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

import hsicd_jax
from hsicd_jax.cli.main import main
from hsicd_jax.datasets.catalogue import BENCHMARKS
from hsicd_jax.io.plane import read_plane
from tests.tiny import EXPERIMENT_COMMANDS, TINY_FARMLAND

DEFAULT, PAPER, STUDY, REPRODUCE = EXPERIMENT_COMMANDS.values()


@pytest.fixture(autouse=True)
def written_by_0_2_0(tmp_path, monkeypatch):
    with tarfile.open(Path(__file__).with_name("experiments-0.2.0.tar.xz")) as files:
        files.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(BENCHMARKS, "farmland", TINY_FARMLAND)


def record(folder, name="result.json"):
    return json.loads(Path(folder, name).read_text())


def assert_same_scores(scores, run):
    stored = read_plane(f"{run}/score.tif")
    np.testing.assert_allclose(scores, stored, atol=2e-3 * np.abs(stored).max())


@pytest.mark.parametrize("out", [[], ["--out", "runs/stmnet-farmland"]])
def test_a_finished_fast_run_is_reused_and_called_a_variant(out, capsys):
    assert main([*DEFAULT, *out]) == 0
    printed, log = capsys.readouterr()
    assert "holds this run, finished" in log and "stays fast" in log
    assert "preset fast" in printed and "a variant of ours" in printed
    assert "real second date" in printed and not Path("runs/stmnet-farmland-2").exists()


def test_an_unfinished_fast_run_is_continued_and_then_reused(capsys):
    command = [*DEFAULT, "--out", "unfinished-default"]
    assert main(command) == 0
    assert "Resuming stmnet at step 10" in capsys.readouterr().err
    assert_same_scores(read_plane("unfinished-default/score.tif"), "runs/stmnet-farmland")
    assert main(command) == 0
    assert "holds this run, finished" in capsys.readouterr().err


def test_a_checkpoint_in_a_folder_of_its_own_is_continued_as_fast(capsys):
    assert main([*DEFAULT, "--checkpoint-dir", "unfinished-default/checkpoints", "--out", "a"]) == 0
    assert "Resuming" in capsys.readouterr().err and record("a")["preset"] == "fast"


@pytest.mark.parametrize(
    ("words", "folder"),
    [
        ("--seed 1", "runs/stmnet-farmland-2"),
        ("--preset small", "runs/stmnet-farmland-2"),
        ("--overwrite", "runs/stmnet-farmland"),
    ],
)
def test_any_other_run_is_small(words, folder):
    assert main([*DEFAULT, *words.split()]) == 0
    assert record(folder)["preset"] == "small"


def test_a_fast_run_of_this_release_does_not_decide_the_default():
    assert main([*DEFAULT, "--preset", "fast", "--overwrite"]) == main(DEFAULT) == 0
    assert record("runs/stmnet-farmland")["preset"] == "fast"
    assert record("runs/stmnet-farmland-2")["preset"] == "small"


def test_a_fast_study_gets_its_further_rows_as_fast(capsys):
    assert main([*STUDY, "no MLP"]) == 0
    assert capsys.readouterr().out.count("a variant of ours") == 2
    rows = record("runs/stmnet-farmland-fast-modules", "study.json")["rows"]
    assert [(row["row"], row["preset"]) for row in rows] == [("no MLP", "fast"), ("full", "fast")]


def test_a_fast_reproduction_is_continued_and_a_new_one_is_small():
    assert main([*REPRODUCE, "pcakm"]) == 0
    assert record("runs/reproduce-fast/stmnet/farmland/pcakm")["preset"] == "fast"
    assert main([*REPRODUCE, "--out", "new"]) == 0
    assert record("new/stmnet/farmland/cva")["preset"] == "small"


def test_the_former_paper_recipe_keeps_its_map_and_resumes_as_itself(capsys):
    applied = hsicd_jax.load("paper").apply("farm06.mat", "farm07.mat")
    assert_same_scores(applied.score, "paper")
    assert any("cover the spectra" in sentence for sentence in applied.record["departures"])
    assert main(PAPER) == 0
    assert "holds this run, finished" in capsys.readouterr().err
    assert main([*PAPER, "--out", "unfinished-paper"]) == 0
    assert "Resuming stmnet at step 10" in capsys.readouterr().err
    assert_same_scores(read_plane("unfinished-paper/score.tif"), "paper")


def test_seeds_that_join_a_former_paper_checkpoint_are_reused_afterwards():
    Path("seeds/checkpoints").mkdir(parents=True)
    Path("unfinished-paper/checkpoints").rename("seeds/checkpoints/seed-0")
    command = [*PAPER, "--seeds", "2", "--out", "seeds"]
    assert main(command) == main(command) == 0
    assert record("seeds/seed-1")["config"]["mask_stage"] == "spectrum"


def test_a_setting_of_an_addition_that_small_lacks_runs_as_fast(capsys):
    assert main([*DEFAULT, "--whiten", "0.5", "--out", "a"]) == 0
    assert "--whiten" in capsys.readouterr().err and record("a")["preset"] == "fast"


def test_a_refined_run_of_0_2_0_gets_its_departures():
    departures = hsicd_jax.refine("runs/stmnet-farmland", min_area=3).record["departures"]
    assert "real second date" in departures[0] and "smaller than 3 pixels" in departures[-1]


def test_settings_that_only_fast_takes_run_as_fast_with_a_warning(capsys):
    command = [word for word in DEFAULT if word not in ("--stride", "4")]  # small's stride is 24.
    assert main([*command, "--out", "a"]) == 0
    assert "warning: running --preset fast" in capsys.readouterr().err
    assert record("a")["preset"] == "fast"
    assert main([*command, "--preset", "small", "--out", "b"]) == 2
    assert main([*command, "--stride", "7", "--out", "b"]) == 2
    assert "--stride is 7" in capsys.readouterr().err
