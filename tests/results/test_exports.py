"""Tables keep their numbers, and users' names stay text."""

import csv
import io
import pickle
import re
from xml.etree import ElementTree

import control as ct
import matplotlib.pyplot as plt
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ctrlreduce import benchmarks, compare, reduce

SHAMASH = benchmarks.plant("shamash")
NAMES = ["my_big_plant", "a_b_c", "<b>x</b>", "=1+1", "50% & more", "G$a_b_c", "_$x^$|\\"]


@pytest.fixture(scope="module")
def table():
    return compare(SHAMASH, order=2)


def test_exports_hold_the_numbers(table, tmp_path):
    text = table.to_csv(tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text() == text
    for frame in (pd.DataFrame(table.to_records()), pd.read_csv(io.StringIO(text))):
        assert_allclose(frame["ise"], [row.ise for row in table])
    for export in (table.to_markdown(), table.to_latex(), table._repr_html_()):
        assert export.count("6.918e-04") == 5
    assert str(pickle.loads(pickle.dumps(table))) == str(table)


@pytest.mark.parametrize("name", NAMES)
def test_names_stay_text(name):
    plant = ct.tf(SHAMASH, name=name)
    table = compare(plant, 2, ["pade"], models={name: reduce(plant)})
    assert name in str(table)
    assert name in [cell.text for cell in ElementTree.fromstring(table._repr_html_()).iter("td")]
    cells = [cell for row in csv.reader(io.StringIO(table.to_csv())) for cell in row]
    assert ("'" + name if name == "=1+1" else name) in cells
    rows = [line for line in table.to_latex().splitlines() if "e-0" in line]
    assert {line.replace(r"\&", "").count("&") for line in rows} == {9}
    assert not any(set("%_$^<") & set(re.sub(r"\\.", "", line)) for line in rows)
    rows = [line for line in table.to_markdown().splitlines() if "e-0" in line]
    assert {re.sub(r"\\.", "", line).count("|") for line in rows} == {11}
    assert "<b>" not in table.to_markdown()
    plot = table.plot("step")
    plot.figure.canvas.draw()
    assert [text.get_text().replace(r"\$", "$") for text in plot.legend.get_texts()] == [
        name,
        name,
        "pade",
    ]


@pytest.mark.parametrize("name", NAMES[:-1])
def test_python_control_plots_several_models_together(name):
    plant = ct.tf(SHAMASH, name=name)
    systems = [plant, reduce(plant), reduce(plant, 4, "routh"), reduce(plant, 3, delay=True)]
    for draw in (ct.bode_plot, lambda systems: ct.step_response(systems, 5).plot()):
        plt.figure()
        figure = draw(systems).figure
        figure.canvas.draw()
        assert figure.get_suptitle().count("$") <= 1
