"""A real Dask cluster on loopback."""

import json
import os
import signal
import threading
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster
from support import cli, model

import qnsym

RULE = """
import qnsym
from qnsym.language import C, Constant, Eq, k
published = qnsym.formulation("ms-amva")
mine = published.with_equations(Eq(published["b"][k], Constant("slope", 2.0) * (C[k] - 1)))
"""


@pytest.mark.compiled
def test_a_study_survives_a_killed_worker_and_does_not_depend_on_the_workers(tmp_path):
    (rule := tmp_path / "my_rule.py").write_text(RULE)
    journal, family = tmp_path / "study.jsonl", qnsym.family(count=1500)
    alone = qnsym.compare({"mine": rule}, family)
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        victim, killed_at = next(iter(client.run(os.getpid).values())), []

        def kill_midway():
            while not journal.exists() or journal.read_text().count("\n") < 5:
                time.sleep(0.01)
            os.kill(victim, signal.SIGKILL)
            killed_at.append(journal.read_text().count("\n") - 1)

        threading.Thread(target=kill_midway, daemon=True).start()
        run = cli(
            "compare",
            rule,
            "--count",
            1500,
            "--scheduler",
            cluster.scheduler_address,
            "--journal",
            journal,
            "--format",
            "json",
        )
        assert run.status == 0
        assert 0 < killed_at[0] < 60
        assert json.loads(run.out)[0] | {"method": "mine"} == alone.rows()[0]
        assert sorted(json.loads(line)["start"] for line in journal.read_text().splitlines()[1:]) == list(
            range(0, 1500, 25)
        )
        np.testing.assert_array_equal(
            qnsym.compare({"mine": rule}, family, journal=journal).errors["mine"], alone.errors["mine"]
        )

        executor, network = client.get_executor(pure=False), model("job-shop")
        assert (
            qnsym.solve(network, "simulation", executor=executor).to_dict()
            == qnsym.solve(network, "simulation").to_dict()
        )
        assert qnsym.fit(rule, family[:30], executor=executor).constants == qnsym.fit(rule, family[:30]).constants
