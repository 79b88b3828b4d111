import re

import pytest
import tyro

from hsicd_jax.cli import main


def help_of(words, capsys):
    with pytest.raises(SystemExit) as stopped:
        main.main(words.split())
    assert stopped.value.code == 0
    return capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "needed"),
    [
        ("detect", "T1 --out --labels --method"),
        ("experiment dcenet", "--dataset --data-dir --study --preset --seeds --out"),
    ],
)
def test_the_first_screen_has_what_most_people_need(command, needed, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    lines = help_of(f"{command} --help", capsys).splitlines()
    assert set(needed.split()) <= {line.split()[0] for line in lines[:24] if line}
    assert len(lines) < 50 and max(map(len, lines)) <= 80


@pytest.mark.parametrize("command", ["detect", "apply", "compare", "evaluate", "experiment stmnet"])
def test_help_names_every_flag_that_is_parsed(command, capsys, monkeypatch):
    ours = [help_of(f"{command} {flag}", capsys) for flag in ("--help", "--help-all")]

    def tyros(kind, *_):
        tyro.cli(kind, args=["--help"], config=(tyro.conf.OmitArgPrefixes,))

    monkeypatch.setattr("hsicd_jax.cli.help.help_text", tyros)
    parsed = set(
        re.findall(r"^\W (--\w[\w-]*)", help_of(f"{command} --help", capsys), re.MULTILINE)
    )
    for text in ours:
        assert len(parsed) > 5 and parsed <= set(re.findall(r"--[\w-]+", text))
        assert "None" not in text
    assert parsed <= set(re.findall(r"^  (--[\w-]+)", ours[1], re.MULTILINE))


def test_a_switch_that_small_has_off_keeps_the_flag_that_turns_it_off(capsys):
    text = help_of("experiment stmnet --help-all", capsys)
    assert "--no-level" in text and "--no-smooth" in text and "[small]" in text
