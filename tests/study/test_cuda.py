"""Every search that a study runs lowers for CUDA, with no call back to the host. No GPU is needed."""

import re

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from studies import bowl

import jaxreconf
from jaxreconf._jobs import JOBS
from jaxreconf._run import Request
from jaxreconf.optimize import ALGORITHMS, PARETO_ALGORITHMS, PSO, Problem
from jaxreconf.study._batching import BatchedFunction
from jaxreconf.study._cells import ProblemBenchmark

pytestmark = pytest.mark.usefixtures("x64")
REQUEST = Request(algorithm="auto", population=None, generations=None, seed=0, polish=True)
EVALUATE = eqx.filter_jit(Problem.evaluate)
WORDS = (np.zeros(2, np.uint32),) * 2


def calls_the_host(searcher, platform):
    traced = BatchedFunction([searcher], calls=2, cpu_batch_size=2).trace(np.zeros(2, int), *WORDS)
    text = traced.lower(lowering_platforms=(platform,)).as_text()
    assert "stablehlo.while" in text
    return bool(re.search(r"custom_call @\S*callback|hlo\.(send|recv|infeed|outfeed)", text))


@pytest.fixture(autouse=True)
def _each_problem_is_traced_once(monkeypatch):
    monkeypatch.setattr(Problem, "evaluate", EVALUATE)


@pytest.fixture(scope="module")
def benchmark(request, x64):
    if request.param == "own":
        return ProblemBenchmark(bowl(constraints=jnp.sum), REQUEST, None)
    scenario = jaxreconf.load(request.param)
    return JOBS[scenario.kind].Benchmark(scenario, REQUEST)


@pytest.mark.parametrize(
    ("benchmark", "name"),
    [
        (kind, name)
        for kind in ("own", "triangle-expand", "eccentric", "swarm-10", "gains")
        for name in ALGORITHMS
    ]
    + [("revisit", name) for name in PARETO_ALGORITHMS],
    indirect=["benchmark"],
    scope="module",
)
def test_a_search_stays_on_the_device(benchmark, name):
    algorithm = benchmark.algorithms[name](benchmark.problem(), population=8, generations=4)
    assert not calls_the_host(benchmark.searcher(algorithm), "cuda")


def test_a_callback_would_be_seen():
    def on_the_host(x):
        return jax.pure_callback(np.sum, jax.ShapeDtypeStruct((), x.dtype), x, vmap_method="sequential")

    benchmark = ProblemBenchmark(Problem(on_the_host, [0, 0], [1, 1]), REQUEST, None)
    # For CUDA it would not even lower, without a GPU to call back from.
    assert calls_the_host(benchmark.searcher(PSO(benchmark.problem())), "cpu")


def test_one_device_can_polish_an_objective_that_diffrax_integrates():
    def decayed(x):
        term = diffrax.ODETerm(lambda t, y, rate: -rate * y)
        return diffrax.diffeqsolve(term, diffrax.Euler(), 0, 1, 0.25, 1.0, args=x[0], max_steps=8).ys[0]

    finisher = ProblemBenchmark(Problem(decayed, [0], [1]), REQUEST, None).finisher()
    traced = BatchedFunction([finisher], calls=2, cpu_batch_size=2).trace(
        np.zeros(2, int), np.zeros((2, 3, 1))
    )
    assert traced.out_info[1].x.shape == (2, 3, 1)
