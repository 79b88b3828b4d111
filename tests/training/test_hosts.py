"""Real processes on 127.0.0.1."""

import json
import socket

import numpy as np

from hsicd_jax.cli.main import main
from hsicd_jax.io.plane import read_plane
from tests.tiny import finish, flags, start


def cluster(processes):
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
    return ["--coordinator", f"127.0.0.1:{port}", "--num-processes", processes, "--process-id"]


def test_two_hosts_train_checkpoint_resume_and_predict_like_one(tiny_files, tmp_path):
    command = ["detect", *tiny_files, "--method", "hypernet", *flags("hypernet")]
    command += ["--optimizer", "paper", "--tile", "8", "--checkpoint-seconds", "0"]
    assert main([*command, "--out", str(tmp_path / "one")]) == 0

    command += ["--out", tmp_path / "two"]
    joining = cluster(2)
    stopping = [("term", 0, 5), ("never", 0, 0)]  # The first host alone gets the signal.
    hosts = [
        start("-m", "tests.training.interrupted", *stop, *command, *joining, i)
        for i, stop in enumerate(stopping)
    ]
    for host in hosts:
        finish(host, status=143)

    joining = cluster(2)
    hosts = [start("-m", "hsicd_jax", *command, *joining, i) for i in range(2)]
    (first, log), (second, second_log) = map(finish, hosts)
    assert "kappa" in first and "Resuming hypernet at step 6" in log
    assert "kappa" not in second and "Waiting up to" in second_log and "Resuming" not in second_log
    assert json.loads((tmp_path / "two/result.json").read_text())["devices"]["processes"] == 2
    one, two = (read_plane(tmp_path / name / "score.tif") for name in ("one", "two"))
    np.testing.assert_allclose(two, one, atol=1e-3)


def test_a_missing_host_times_out_with_a_message(tiny_files):
    command = ["detect", *tiny_files, "--join-timeout", 1, *cluster(2), 0]
    _, log = finish(start("-m", "hsicd_jax", *command), status=2)
    assert log.index("Waiting up to 1 s") < log.index("not every host joined within 1 s")
