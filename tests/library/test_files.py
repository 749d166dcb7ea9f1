"""Files as people save them give what clean ones give, and anything else gets one message with the place."""

import random
from pathlib import Path

import numpy as np
import pytest
from damage import answers, formula, mutated

import desim as ds

MODELS = Path(__file__).parents[2] / "models"
NETWORK = """[parameters]
mu = 1.25

[stations."Café bar"]
arrivals = { dist = "exponential", rate = 1 }
service = { dist = "gamma", shape = 2, scale = "0.5 / mu" }
routing = { till = 0.5 }

[stations.till]
service = { dist = "exponential", rate = 2 }
"""
TABLE = "Café,minutes\na,1.5\nb,2.25\nc,10\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", name="file"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (NETWORK, "utf-8-sig"),
        (NETWORK, "utf-16"),
        (NETWORK, "utf-16-be"),
        (NETWORK, "cp1252"),
        (NETWORK.replace("\n", "\r\n"), "utf-8"),
        (NETWORK.replace("é", "e\u0301"), "utf-8"),
        (NETWORK.replace('"Café bar"', "Café bar"), "utf-8"),
        (NETWORK.replace("service", "Service").replace("gamma", "GAMMA").replace("{ till", "{ Till"), "utf-8"),
    ],
)
def test_a_network_as_people_save_it(saved, text, encoding):
    assert ds.load(saved(text, encoding)).loads() == pytest.approx({"Café bar": 0.8, "till": 0.25})


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("routing", "rooting", 'line 7: .*"rooting".*did you mean "routing"'),
        ("{ till", "{ til", 'line 7: .*"til".*did you mean "till"'),
        ("rate = 2", "rate = -2", 'line 10: station "till".*rate must be positive'),
        ("till = 0.5", "till = 1.5", "line 7: .*1.5"),
        ('"gamma"', '"gama"', 'line 6: .*did you mean "gamma"'),
        ("/ mu", "/ nu", 'line 6: .*"nu"'),
        ("1.25", "1,25", "line 2: .*decimals with a point"),
        ("0.5 / mu", "(" * 200 + "1" + ")" * 200, "line 6: .*100"),
        ("0.5 / mu", "__import__('os')", "line 6: "),
        ("0.5 / mu", "9 ** 9 ** 9 ** 9", "line 6: "),
        (
            "[stations.till]",
            '[metrics]\nx = "2 * till.jobs"\ny = "x.final"\n[stations.till]',
            "line 11: .*formula.* has no parts",
        ),
        ("[parameters]", "format = 3\n[parameters]", "line 1: .*upgrade"),
    ],
)
def test_a_mistake_in_a_network_is_named_with_its_line(saved, old, new, words):
    with pytest.raises(ds.ModelError, match=f"file, {words}"):
        ds.load(saved(NETWORK.replace(old, new)))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8-sig"),
        (TABLE.replace(",", "\t"), "utf-16"),
        (TABLE.replace("\n", "\r\n"), "utf-8"),
        (TABLE.replace(",", ";").replace(".", ","), "utf-8"),
        ("Times at the bar, week 3\n\n" + TABLE.replace("b,", ",\n\nb,"), "utf-8"),
        ("sep=;\n" + TABLE.replace(",", ";").replace("minutes", " Minutes "), "utf-8"),
        ('Café,minutes\na,"1,5"\nb,"2,25"\nc,10\n', "utf-8"),
    ],
)
def test_a_table_as_people_save_it(saved, text, encoding):
    assert ds.read_column(saved(text, encoding), "minutes").tolist() == [1.5, 2.25, 10]


def test_a_guess_at_a_code_page_is_told(saved):
    with pytest.warns(ds.DesimWarning, match="Windows-1252"):
        assert len(ds.read_column(saved(TABLE, "cp1252"), "minutes")) == 3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TABLE.replace("2.25", "n/a"), 'line 3: "n/a" is not a number'),
        (TABLE.replace("2.25", ""), "line 3: .*empty"),
        (TABLE.replace("2.25", "2,25"), "line 3: it has 3 cells"),
        (TABLE + "Total,13.75\n", "line 5: .*summary"),
        ("x;minutes\na;1,234\nb;2,500\n", "line 2: .*thousands"),
        (TABLE.replace("minutes", "minute"), 'did you mean "minute"'),
    ],
)
def test_a_doubtful_cell_is_named_with_its_line(saved, text, words):
    with pytest.raises(ds.ModelError, match=words):
        ds.read_column(saved(text), "minutes")


def test_timestamps_become_gaps(saved):
    path = saved("came\n01/02/2026 23:50\n02/02/2026 00:10\n")
    with pytest.raises(ds.ModelError, match="day or the month first"):
        ds.read_column(path, gaps=True, unit="minutes")
    assert ds.read_column(path, gaps=True, unit="minutes", day_first=True).tolist() == [20]
    with pytest.raises(ds.ModelError, match=r"line 2: .*plain number"):
        ds.read_column(saved("came\n46054.33\n46054.35\n"), gaps=True, unit="minutes")


@pytest.mark.parametrize("law", ["replay", "empirical", "gamma"])
def test_a_law_from_a_column(saved, law):
    data = np.random.default_rng(1).gamma(2, 0.25, 500)
    saved("work\n" + "\n".join(map(str, data)), name="work.csv")
    text = NETWORK.replace('"gamma", shape = 2, scale = "0.5 / mu"', f'"{law}", file = "work.csv"')
    network = ds.load(saved(text))
    assert network.loads()["Café bar"] == pytest.approx(data.mean())
    assert bool(ds.steady_state(network, until=300, engine="python", seed=1).overall) == (law == "gamma")


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.toml")), ids=lambda path: path.stem)
def test_a_damaged_network_gives_a_network_or_one_message(saved, path):
    rng = random.Random(1)
    lines = [line for line in path.read_text().splitlines() if not line.startswith("#")]
    text = "\n".join(lines).replace('"data/', f'"{MODELS.as_posix()}/data/')
    assert 0 < answers(lambda x: ds.load(saved(x)).loads(), (mutated(text, rng) for _ in range(150))) < 150


def test_a_damaged_table_gives_numbers_or_one_message(saved):
    rng = random.Random(1)
    dated = "id, minutes\n1, 2026-01-05 08:00\n2, 2026-01-05 08:07:30\n3, 2026-01-05 09:00\n"
    for text, unit in ((TABLE.replace(",", ", "), None), (dated, "hours")):
        texts = [mutated(text, rng) for _ in range(400)]
        assert 0 < answers(lambda x, unit=unit: ds.read_column(saved(x), "minutes", gaps=True, unit=unit), texts) < 400


def test_a_random_formula_gives_a_metric_or_one_message(saved):
    rng = random.Random(1)
    texts = [
        f"{NETWORK}[metrics]\ncost = '''{formula(rng, ['mu', 'till.jobs', 'Café bar.wait'])}'''" for _ in range(200)
    ]
    assert 20 < answers(lambda x: ds.load(saved(x)), texts) < 200


def test_months_by_name(saved):
    text = 'id,when\n1,31 Jan 2026 08:00\n2,01-FEB-26 08:00\n3,"February 3, 2026 8:00 pm"\n'
    assert ds.read_column(saved(text), "when", gaps=True, unit="days").tolist() == [1, 2.5]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("initial = 9999999", "initial jobs"),
        ("arrival_batch = 9999999", "arrival_batch.*1,000,000"),
        ('patience = { dist = "exponential", rate = 1e-300 }', "between 1e-150"),
        ('patience = { dist = "weibull", shape = 1e-9, scale = 1 }', "too large for a float"),
    ],
)
def test_what_would_exhaust_the_memory_or_a_float_is_refused(saved, line, words):
    with pytest.raises(ds.ModelError, match=words):
        ds.load(saved(f"{NETWORK}{line}\n"))
