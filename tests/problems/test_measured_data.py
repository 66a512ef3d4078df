"""The bundled specs on measured data, through overrides as the command passes them."""

import csv
import gzip

import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm
from nummodel.spec import parse_override, read_spec


def read(name, *overrides):
    return read_spec(name, dict(map(parse_override, overrides)))


def optimum(spec):
    return spec.model.to_cvxpy().solve(solver="CLARABEL")


def test_scheduling_on_gpu_throughputs(shared_data):
    file = shared_data / "cluster/gavel_steps_per_second.csv"
    spec = read("scheduling", f"speed={file}:k80,p100,v100", f"workers={file}:gpus")
    table = np.loadtxt(file, delimiter=",", skiprows=1, usecols=(1, 2, 3, 4))
    gpus, speed = table[:, 0], table[:, 1:]
    x = cp.Variable((83, 3), nonneg=True)
    welfare = cp.sum(cp.log(cp.sum(cp.multiply(speed, x), axis=1)))
    limits = [cp.sum(x, axis=1) <= 1, gpus @ x <= 0.2 * gpus.sum()]
    expected = cp.Problem(cp.Maximize(welfare), limits).solve(solver="CLARABEL")
    assert optimum(spec) == pytest.approx(expected, rel=1e-6)
    assert spec.model._declared.families[0].names[0] == "A3C/1"
    assert spec.model._declared.constraints[-1].labels == (("k80", "p100", "v100"),)


def test_load_balancing_on_latencies(shared_data):
    file = shared_data / "geo/aws_rtt_ms.csv"
    latency = np.loadtxt(file, delimiter=",", skiprows=1, usecols=range(1, 20))
    # With room to spare and free power, each region serves itself.
    spec = read("load-balancing", f"latency={file}", "demand=2", "capacity=9", "price=zeros(19)")
    assert optimum(spec) == pytest.approx(-6e-3 * (latency.diagonal() ** 2).sum(), rel=1e-3)


def test_an_empty_diagonal_must_be_settled(shared_data):
    file = shared_data / "geo/ibm_cloud_rtt_ms.csv"
    with pytest.raises(nm.NummodelError, match="row 2, column 'Dallas': the cell is empty"):
        read("load-balancing", f"latency={file}")
    spec = read("load-balancing", f"latency={{ file = '{file}', missing = 0 }}")
    assert spec.model._declared.variables[0].labels[1][:2] == ("Dallas", "Toronto")


def test_reservation_on_one_day_of_traffic(shared_data):
    file = shared_data / "demand/abilene_5min_mbps.csv.gz"
    day = np.loadtxt(file, delimiter=",", skiprows=289, max_rows=288, usecols=range(1, 133))
    problem = read("reservation-history", f"history={file}", "day=1").model.to_cvxpy()
    problem.var_dict["portion"].value = np.ones(132)
    total = day.sum(axis=1)
    welfare = 0.1 * total.mean() - 132 - 0.9 * 2.326348 * total.std(ddof=1)
    assert problem.objective.value == pytest.approx(welfare, rel=1e-6)


def test_backbone_on_real_links_and_a_measured_matrix(shared_data):
    file = shared_data / "demand/abilene_5min_mbps.csv.gz"
    with gzip.open(file, "rt") as stream:
        noon = next(row for row in csv.reader(stream) if row[0] == "2004-03-02 12:00")
    spec = read(
        "backbone-throughput",
        f"topology={shared_data}/topologies/abilene_links.csv",
        f"demands={{ file = '{file}', row = '{noon[0]}' }}",
    )
    # The network carried this traffic, so all of it fits.
    assert optimum(spec) == pytest.approx(sum(map(float, noon[1:])), rel=1e-6)


@pytest.mark.parametrize(
    ("graph", "demands", "flows"),
    [
        ("Geant2012", "Geant2012.0000", 1560 - 4),
        ("rf1755_real_hard", "rf1755_real_hard", 7527 - 86),
    ],
)
def test_backbone_on_published_demands(shared_data, graph, demands, flows):
    folder = shared_data / "topologies/repetita"
    spec = read(
        "backbone", f"topology={folder}/{graph}.graph", f"demands={folder}/{demands}.demands"
    )
    assert len(spec.paths["x"]) == flows


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("scheduling", ["speed={}/cluster/gavel_steps_per_second.csv:k80,p100,v100"]),
        ("load-balancing", ["latency={}/geo/aws_rtt_ms.csv"]),
        ("reservation-history", ["history={}/demand/abilene_5min_mbps.csv.gz"]),
        (
            "backbone",
            [
                "topology={}/topologies/abilene_links.csv",
                "demands={}/demand/abilene_5min_mbps.csv.gz",
            ],
        ),
    ],
)
def test_the_reference_and_a_distributed_run_are_certified(shared_data, name, overrides):
    model = read(name, *(text.format(shared_data) for text in overrides)).model
    reference, run = model.reference(), model.solve("pricing" if "reserv" in name else "admm")
    assert (reference.status, run.status) == ("optimal", "optimal")
    assert run.value == pytest.approx(reference.value, abs=1e-3 * reference.scale)
