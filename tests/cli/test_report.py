"""The page of `--report`, as text and in a browser."""

import html
import json
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from nummodel.cli import main, reporting
from nummodel.report import documents
from nummodel.report.page import as_document
from nummodel.spec import read_spec
from tests.models import line

TITLE = "<script>document.title = 1</script> R&D $x_1$"
NODES = ["$a$", "<b>&amp;", "_c_d 東京", "Averylongname" * 5]
SPEC = f"""format = 1
name = "{TITLE}"
description = "</p><img src=x>"
[topology]
links = {json.dumps([[*NODES[k : k + 2], 1] for k in range(3)])}
demands = {{ gravity = 3 }}
[agents.flows]
names = "flows"
variables._rate = {{ lower = 0 }}
utility = "demand * log(_rate)"
[shared]
constraints.'$\\frac<i>$' = "routes @ _rate <= capacity"
"""
# Frames of each width hold the page, since a browser's own window cannot be as narrow as a phone.
PROBE = """<!DOCTYPE html><meta charset="utf-8"><output></output>{frames}<script>
const measured = ({{contentDocument: page, contentWindow: view}}) => ({{
  width: view.innerWidth,
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  title: page.querySelector("h1").textContent,
  foreign: page.querySelectorAll("script, img, b, i").length,
  requests: view.performance.getEntriesByType("resource").length,
  verdictTop: page.querySelector(".nm-verdict").getBoundingClientRect().top,
  formulaHeight: page.querySelector("math").getBoundingClientRect().height,
  plotWidths: [...page.querySelectorAll("svg")].map(each => each.getBoundingClientRect().width),
  labels: [...page.querySelectorAll("svg text")].map(each => each.textContent),
}});
onload = () => document.querySelector("output").textContent =
  JSON.stringify([...document.querySelectorAll("iframe")].map(measured));
</script>"""


def page():
    return Path("page.html").read_text(encoding="utf-8")


def verdict():
    return re.search("<strong>(.*?)</strong>", page())[1]


def headings():
    return re.findall("<h2>(.*?)</h2>", page())


def cells():
    rows = re.findall("<tr><td.*", page())
    return [[html.unescape(cell) for cell in re.findall("<td.*?>(.*?)</td>", row)] for row in rows]


@pytest.fixture(scope="module")
def odd_page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("odd")
    (folder / "odd.toml").write_text(SPEC, encoding="utf-8")
    with pytest.raises(SystemExit, match="0"):
        main(["solve", str(folder / "odd.toml"), "--report", str(folder / "page.html")])
    return folder / "page.html"


def test_a_comparison_tells_the_whole_story_in_order(command):
    command("compare two-links --algorithm admm,newton,pricing --report page.html")
    assert verdict() == "optimal"
    assert page().index("<strong>") < page().index("<h2>")
    assert headings() == [
        "The model",
        "The certified optimum",
        "The algorithms",
        "Plots",
        "Theorem checks",
        "Binding constraints and prices",
        "To reproduce it",
    ]
    rows = cells()
    assert ["long", f"{1 - 3**-0.5:.6g}"] in rows
    assert ["links[0]", f"{3**0.5:.6g}", "binding"] in rows
    assert ["newton", "optimal", "optimal"] in [row[:3] for row in rows]
    assert any(row[0] == "pricing" and "cannot see the constraint" in row[1] for row in rows)


def test_the_command_on_the_page_makes_the_page_again(command):
    Path("my spec.toml").write_text(command("problems two-links").stdout)
    flags = ["--set", "capacity=[2, 4]", "--set", "weight=2", "--seed", "7", "--force"]
    command("solve --algorithm reference --report page.html", "my spec.toml", *flags)
    first, words = cells(), shlex.split(html.unescape(re.search("<code>(.*)</code>", page())[1]))
    assert ["long", f"{2 - 2 * 3**-0.5:.6g}"] in first
    assert "Seed 7." in page()
    assert {"my spec.toml", *flags} < set(words)
    os.remove("page.html")
    command(*words[1:])
    assert cells() == first


def test_a_failed_run_is_not_called_the_optimum(command):
    command("solve two-links --algorithm admm --max-rounds 1 --report page.html", exits=1)
    assert verdict() == "limit"
    assert headings()[0] == "The best point found, not certified"
    assert headings().index("The certified optimum") > headings().index("The model")
    assert "Binding constraints and prices, not certified" in headings()


def test_a_comparison_with_no_certified_run_is_not_optimal(command):
    command("compare two-links --algorithm admm --max-rounds 1 --report page.html", exits=1)
    assert verdict() == "not certified"


@pytest.mark.parametrize("subcommand", ["solve", "compare", "verify"])
def test_an_infeasible_model_has_no_allocation(command, subcommand):
    command(f"{subcommand} two-links --set capacity=[-1,2] --report page.html", exits=1)
    assert verdict() == "infeasible"
    assert "links[0]" in page()
    assert headings() == ["The model", "To reproduce it"]


def test_a_file_of_iterates_is_judged_round_by_round(command):
    Path("x.csv").write_text("round,rate[0],rate[1],rate[2]\n1,1,1,1\n2,0.5,0.5,1\n")
    command("verify two-links --iterates x.csv --report page.html", exits=1)
    assert verdict() == "suboptimal"
    assert [row[3] for row in cells() if row[0] in ("1", "2")] == ["5.0e-01", "0.0e+00"]
    assert page().count("<svg") == 3


def test_trades_are_shown_with_their_front(command):
    command("verify quota-exchange --set viewers=2 --algorithm exchange --report page.html")
    assert verdict() == "pareto"
    assert "Pareto front</text>" in page()
    assert ["nobody ever loses", "held"] in [row[:2] for row in cells()]


def test_a_page_changes_no_answer_and_stays_small(record):
    plain = record("solve rate-control --set flows=20000")
    assert (
        record("solve rate-control --set flows=20000 --report page.html")["value"] == plain["value"]
    )
    assert len(page()) < 200_000


@pytest.mark.parametrize(
    ("target", "cause"), [("page.pdf", "must end in .html"), ("none/page.html", "no folder")]
)
def test_a_bad_target_is_refused_before_the_spec_is_read(command, target, cause):
    assert cause in command(f"compare absent.toml --report {target}", exits=2).output


def test_interrupting_the_page_keeps_the_answer(command, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(documents, "page_of", interrupt)
    outcome = command("solve two-links --out answer.csv --report page.html")
    assert "the page was not written" in outcome.stderr
    assert os.listdir() == ["answer.csv"]


def test_a_clusters_page_does_not_read_the_spec_whole():
    spec = read_spec("load-balancing", {"users": 100_000}, spread=True)
    on_mpi = SimpleNamespace(spec=spec, common=SimpleNamespace(engine="mpi"), run=lambda *a: a)
    assert reporting.solved_for(Path("page.html"), on_mpi, "admm") == (("admm", False), None)
    shown = as_document(documents.page_from_afar(spec, line().reference(), 1e-4))
    assert f">{3**0.5:.6g}<" in shown
    assert "_declared" not in vars(spec.model)


def test_a_page_refers_only_to_itself(odd_page):
    text = odd_page.read_text(encoding="utf-8")
    tags = "".join(re.findall("<[^>]*>", text))
    ids, links = (
        re.findall(r' id="(.*?)"', tags),
        re.findall(r'(?:href="|src="|url\()([^")]*)', tags),
    )
    assert len(set(ids)) == len(ids)
    assert {link for link in links if not link.startswith("data:")} == {f"#{each}" for each in ids}
    assert "A plot is left out" not in text


def test_a_page_in_a_browser(odd_page, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if browser is None:
        pytest.skip("Chromium is not installed")
    source = html.escape(odd_page.read_text(encoding="utf-8"))
    frames = "".join(
        f'<iframe width={w} height=700 srcdoc="{source}"></iframe>' for w in (360, 1200)
    )
    (tmp_path / "probe.html").write_text(PROBE.format(frames=frames), encoding="utf-8")
    flags = ["--headless", "--no-first-run", f"--user-data-dir={tmp_path / 'profile'}"]
    unwanted = "gpu", "quic", "background-networking", "component-update", "sync"
    flags += [f"--disable-{feature}" for feature in unwanted]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    words = [browser, *flags, "--dump-dom", (tmp_path / "probe.html").as_uri()]
    done = subprocess.run(words, capture_output=True, encoding="utf-8", timeout=120, check=True)
    phone, desktop = json.loads(html.unescape(re.search("<output>(.*?)</output>", done.stdout)[1]))
    for view in (phone, desktop):
        assert (view["overflow"], view["foreign"], view["requests"]) == (0, 0, 0)
        assert view["title"] == TITLE
        assert view["verdictTop"] < 300
        assert view["formulaHeight"] > 10
        assert 300 < min(view["plotWidths"]) <= max(view["plotWidths"]) < view["width"]
        assert set(NODES[:3]) < set(view["labels"])
