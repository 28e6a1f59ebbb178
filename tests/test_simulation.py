"""The runner, executors and the progress bar."""

import io
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import lpinf
from lpinf import _progress
from lpinf.simulation import Design, paper_design, simulate


@pytest.fixture(params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "threads":
        with ThreadPoolExecutor(3) as pool:
            yield pool
    elif request.param == "processes":
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        from distributed import Client, LocalCluster

        cluster = LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        )
        with cluster, Client(cluster) as client:
            yield client.get_executor()


def test_executors_give_the_serial_answer(executor, df):
    options = {"n": [60, 90], "replications": 30, "seed": 4, "bwselect": "mse-dpi"}
    pd.testing.assert_frame_equal(
        simulate(executor=executor, **options), simulate(**options), check_exact=True
    )
    serial, parallel = (
        lpinf.lprobust("np.exp(y) ~ x + z", df, by="arm", cluster="g", executor=pool)
        for pool in (None, executor)
    )
    pd.testing.assert_frame_equal(parallel.to_frame(), serial.to_frame())
    pd.testing.assert_frame_equal(
        *(groups.difference("a", "b").conf_band() for groups in (serial, parallel))
    )


def test_runner_tallies_what_lprobust_gives():
    def draw_y(rng, x, mean):
        return {"y": mean + rng.normal(size=len(x)), "cluster": rng.integers(0, 20, len(x))}

    design, points = Design(np.sin, [-0.5, 0.3], draw_y=draw_y), np.array([-0.5, 0.3])
    table = simulate(design, 150, 40, seed=9, deriv=1, level=70, h=0.6)
    samples = [design.draw(np.random.default_rng([9, 150, k]), 150) for k in range(40)]
    limits = np.array(
        [
            lpinf.lprobust(
                "y ~ x", s, points, deriv=1, level=70, h=0.6, cluster="cluster"
            ).conf_int()
            for s in samples
        ]
    )
    covered = ((limits[..., 0] <= np.cos(points)) & (np.cos(points) <= limits[..., 1])).mean(axis=0)
    np.testing.assert_allclose(table.coverage, covered)
    np.testing.assert_allclose(table.mc_error, np.sqrt(covered * (1 - covered) / 40))
    np.testing.assert_allclose(table.length, np.diff(limits).mean(axis=0)[:, 0])


def test_the_papers_design():
    design = paper_design()
    assert design.truth()[[0, 3]] == pytest.approx([1, np.sin(0.3 * np.pi) / 2.44])
    assert design.truth(1)[1] == pytest.approx(1.5 * np.pi * np.cos(0.9 * np.pi), rel=1e-8)


def test_an_unknown_option_is_refused():
    with pytest.raises(TypeError, match="got 'bwselct'"):
        simulate(bwselct="ce-dpi")


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_in_a_terminal_only(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(multiprocessing, "parent_process", lambda: None)
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", 0)
    simulate(n=50, replications=30, h=1)
    assert ("Simulating [###" in stream.getvalue()) == terminal
    assert terminal or not stream.getvalue()
