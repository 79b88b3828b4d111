import socket
import threading

import pytest

from hsicd_jax.datasets import download
from hsicd_jax.datasets.loading import load
from hsicd_jax.datasets.originals import locate
from hsicd_jax.errors import InputError

FILES = ["farm06.mat", "farm07.mat", "label.mat"]


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_blob_id_is_that_of_git(tmp_path):
    (tmp_path / "file").write_bytes(b"hello\n")
    assert download.blob_id(tmp_path / "file") == "ce013625030ba8dba906f756967f9e9ca394464a"


def test_downloads_into_the_cache_once(server, mirrored, cache):
    assert locate("farmland") is None
    assert server.asked == []
    for _ in range(2):
        dataset = load("farmland")
    assert (dataset.verified, dataset.simulated, dataset.notes) == (True, False, ())
    assert server.asked == names(cache / "farmland") == FILES


def test_completes_the_users_folder_and_keeps_their_files(server, mirrored, tmp_path, write_mat):
    folder = tmp_path / "data" / "farmland"
    write_mat(folder, {"GTChina1.mat:label": load("farmland").labels + 1})
    for path in (tmp_path / "cache").rglob("*.mat"):
        path.unlink()
    server.asked.clear()
    assert load("farmland", folder.parent).labels.sum() == 30
    assert server.asked == FILES[:2]
    assert names(folder) == ["GTChina1.mat", *FILES[:2]]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [(lambda path: path.write_text("<html>"), "wrong hash"), (lambda path: path.unlink(), "404")],
)
def test_a_bad_file_is_not_kept(mirrored, cache, damage, cause):
    damage(mirrored / "farm07.mat")
    with pytest.raises(InputError, match=rf"{cause}.*fetch farm07.mat, label.mat from"):
        load("farmland")
    assert names(cache / "farmland") == ["farm06.mat"]


def test_a_broken_transfer_leaves_nothing(server, mirrored, cache):
    server.byte_limit = 100
    with pytest.raises(InputError, match="broke off at 100 of"):
        load("farmland")
    assert names(cache / "farmland") == []


def test_a_stalled_transfer_is_given_up(server, mirrored, cache, monkeypatch):
    server.byte_limit = 100
    server.hang_up.clear()
    monkeypatch.setattr(download, "TIMEOUT_SECONDS", 0.3)
    with pytest.raises(InputError, match=r"no answer in.*--dataset demo"):
        load("farmland")
    assert not list(cache.rglob("*.mat"))


def test_failure_says_how_to_go_on(tmp_path):
    with pytest.raises(InputError) as caught:
        load("farmland", tmp_path / "data")
    message = str(caught.value)
    assert "\n" not in message
    assert message.count("http://127.0.0.1:9/Zhoutya/") == 3
    for part in (*FILES, str(tmp_path / "data"), "--dataset demo"):
        assert part in message
    assert not (tmp_path / "data").exists()


def test_a_name_lookup_that_hangs_is_given_up(monkeypatch):
    released = threading.Event()

    def hang(*_):
        released.wait(20)
        raise socket.gaierror("released")

    monkeypatch.setattr(socket, "getaddrinfo", hang)
    monkeypatch.setattr(download, "TIMEOUT_SECONDS", 0.05)
    with pytest.raises(InputError, match="no answer in"):
        load("river")
    released.set()


def test_a_scene_without_an_address_names_its_home(server):
    with pytest.raises(InputError, match=r"Bay_Area_2013.mat.*citius.*--dataset demo"):
        load("bay")
    assert server.asked == []
