import codecs
import csv
import io
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emu
from emu.files.graphs import read_graph
from emu.files.positions import read_places
from emu.files.table import MAX_ROWS
from emu.scenario.text import MAX_TEXT_BYTES

ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850"])
NEWLINES = st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"])
SCENARIO = '# Café\n[x2]\nlatency = "100 µs"\nloss = 0.5\n'
GML = 'graph [ node [ id 0 label "a" Latitude 1.5 Longitude 2 ] node [ id 1 ] edge [ source 0 target 1 ] ]'
GRAPHML = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="k" for="edge" attr.name="delay_ms" attr.type="double"><default>2</default></key>
<graph><node id="é"/><node id="b"/><edge source="é" target="b"/></graph></graphml>"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("text")

    def save(content, name="file.csv"):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return folder / name

    return save


@st.composite
def spreadsheets(draw, header, rows):
    """The bytes of a table, saved in one of many ways."""
    delimiter, buffer = draw(st.sampled_from(",;\t")), io.StringIO()
    mark = draw(st.sampled_from(".,"))
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    writer = csv.writer(buffer, delimiter=delimiter, quoting=quoting, lineterminator="\n")
    writer.writerows(draw(st.sampled_from([[], [["Survey, May; 2 µs"], []], [[f"sep={delimiter}"]]])))
    writer.writerow(map(draw(st.sampled_from([str, str.upper, str.title])), header))
    for row in rows:
        writer.writerow([f"{x:.4f}".replace(".", mark) if isinstance(x, float) else x for x in row])
        writer.writerows(draw(st.sampled_from([[], [[]], [[""] * len(header)]])))
    return buffer.getvalue().replace("\n", draw(NEWLINES)).encode(draw(ENCODINGS))


@given(st.data(), st.lists(st.tuples(st.floats(-90, 90), st.floats(-180, 180)), min_size=1, max_size=4))
def test_a_site_list_reads_the_same_however_it_was_saved(saved, data, points):
    content = data.draw(
        spreadsheets(["name", "lon", "lat"], [("Süd; 1, A", lon, lat) for lat, lon in points])
    )
    assert read_places(saved(content)).points == pytest.approx(np.array(points), abs=1e-4)


@given(
    spreadsheets(
        ["from", "to", "delay (us)", "bandwidth"], [("Süd", "B", 1.25, "1 Gb/s"), ("b", "C", 1e3, "")]
    )
)
def test_an_edge_list_reads_the_same_however_it_was_saved(saved, content):
    graph = read_graph(saved(content))
    assert graph.links.tolist() == [[0, 1], [1, 2]]
    np.testing.assert_equal(graph.values[:, :2], [[1250, 1e9], [1e6, np.nan]])


@given(ENCODINGS, NEWLINES, st.booleans())
def test_a_scenario_reads_the_same_however_it_was_saved(saved, encoding, newline, capitals):
    text = SCENARIO.replace("[x2]\nlatency", "[X2]\nLatency") if capitals else SCENARIO
    path = saved(text.replace("\n", newline).encode(encoding), "s.toml")
    assert emu.load_scenario(path) == emu.load_scenario("paper", {"x2.latency": "100us", "x2.loss": 0.5})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1", "mac-roman"])
def test_graphml_keeps_its_declared_encoding_and_its_defaults(saved, encoding):
    text = f'<?xml version="1.0" encoding="{encoding.removesuffix("-sig")}"?>{GRAPHML}'
    graph = read_graph(saved(text.encode(encoding), "g.graphml"))
    assert (graph.ids, graph.values[0, 0]) == (["é", "b"], 2e6)


@pytest.mark.parametrize(
    ("text", "points"),
    [
        ("# x y\n1.5e+01  -2\n", [[15, -2]]),
        ("x;y\n1.234,5;2.000\n", [[1234.5, 2000]]),
        ('x,y\n"1,234.5","2,000"\n', [[1234.5, 2000]]),
        ("x;y\n1,234;2\n", [[1.234, 2]]),
        ("x,y\n1.234,2\n", [[1.234, 2]]),
        ("lat;lon\n47.376;8.541\n", [[47.376, 8.541]]),
        ("lat,lon\n37.8° S,\N{MINUS SIGN}4.5°\n", [[-37.8, -4.5]]),
        ("id,x,y\n-,km,km\nA,1,2\nid,x,y\nB,3,4\nTotal,4,6\n", [[1000, 2000], [3000, 4000]]),
    ],
)
def test_notations(saved, text, points):
    assert read_places(saved(text)).points.tolist() == points


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("x;y\n1.234;2\n", "line 2: x = '1.234' may mean 1.234 or 1234"),
        ("x,y\n1,5,2,5\n", "line 2 has 4 cells"),
        ("x,y\n\n1,nan\n", "line 3: y = 'nan' gives no position"),
        ("x,y\n1,inf\n", "not a number"),
        ("x,y\n1,1e999\n", "not allowed"),
        ("x,y\n1,8.5-\n", "not a number"),
        ("x,y\n144.97,-37.81\n144.96,-37.82\n", "look like degrees"),
        ("lat,lon\n144.97,-37.81\n", "swapped"),
        ("x,y,X\n1,2,3\n", "both 'x' and 'X'"),
        ('x,y,name\n1,2,"A\n3,4,B\n', "close it"),
        ("1,2\n3,4\n", "needs a header"),
        ("x,y\n", "no rows"),
        (b"PK\x03\x04", "workbook"),
        (codecs.BOM_UTF16_LE + b"x\0,", "cut short"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(saved, content, words):
    with pytest.raises(emu.InputError, match=words):
        read_places(saved(content))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("My scenario", "start a title"),
        ("x2.loss = 0,5", "decimal point"),
        ("x2.latency = \u201c25us\u201d", "curly"),
        ('channel.file = "C:\\Users\\h.npy"', "between folders"),
        ("seed = 1\nSEED = 2", "twice"),
    ],
)
def test_a_mistyped_scenario_is_refused_with_its_cause(saved, line, words):
    with pytest.raises(emu.InputError, match=words):
        emu.load_scenario(saved(line + "\n", "s.toml"))


def test_limits(saved):
    with pytest.raises(emu.InputError, match="rows allowed"):
        read_places(saved("x,y\n" + "1,2\n" * 2 * MAX_ROWS))
    with saved("").open("wb") as file:
        file.truncate(MAX_TEXT_BYTES + 1)
    with pytest.raises(emu.InputError, match="MiB allowed"):
        read_places(saved("", "other.csv").with_name("file.csv"))
    with pytest.raises(emu.InputError, match="entities"):
        read_graph(saved(f'<!DOCTYPE graphml [<!ENTITY a "b">]>{GRAPHML}'.encode("utf-16"), "g.graphml"))


@pytest.mark.parametrize(
    ("read", "name", "text"),
    [
        (read_places, "f.csv", "id;lat;lon\nA;1,5;2\nB;3;4\n"),
        (read_graph, "f.csv", "source,target,latency\n0,1,5us\n1,2,1.5ms\n"),
        (read_graph, "f.txt", "0 1\n1 2\n"),
        (read_graph, "f.gml", GML),
        (read_graph, "f.graphml", GRAPHML),
        (emu.load_scenario, "f.toml", SCENARIO),
    ],
)
@given(data=st.data())
def test_a_damaged_file_is_either_read_or_refused(saved, read, name, text, data):
    content = text.encode()
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(content)))
        patch = data.draw(st.binary(max_size=3) | st.text('\n",;.#[]<> 09e-', max_size=3).map(str.encode))
        content = content[:start] + patch + content[start + data.draw(st.integers(0, 9)) :]
    with suppress(emu.InputError):
        read(saved(content, name))
