import numpy as np
import pytest

from graphfill import InputError
from graphfill.io.tables import points as point_files
from graphfill.io.tables.mesh import read_mesh
from graphfill.io.tables.nodes import read_edges, read_labels, read_values
from graphfill.io.tables.points import read_points, read_samples


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", name="table.csv"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Zoë,b,1.5\nb,c,2000.25", "utf-8"),
        (
            "Circuit, May;;\r\n;;\r\nSOURCE;Target ;Weight (S);\r\nZoë;b;1,5\r\n;;\r\nb;c;2.000,25\r\n",
            "utf-8-sig",
        ),
        ("sep=;\nfrom;to;conductance\nZoë;b;1,5\nb;c;2\u00a0000,25\n", "cp1252"),
        ("weight\tnote\ttarget\tsource\r1.5\t\tb\tZoë\r2,000.25\tnew\tc\tb\r", "utf-16"),
        ('Source,lab\n\nsource,target,weight\n"Zoe\u0308", b,"1,5"\nb,c,"2000,25"\n', "utf-8"),
        ("# made in May, 2020\nZoë b 15e-1\nb   c 2000.25\n", "utf-8"),
        ("source,target,weight\n,,S\nZoë,b,1.5\nb,c,2000.25", "utf-8"),
        ("Von;Nach;Leitwert\nZoë;b;1,5\nb;c;2000,25\n", "utf-8"),
    ],
)
def test_every_spelling_of_an_edge_list_reads_the_same(saved, text, encoding):
    edges = read_edges(saved(text, encoding))
    assert edges.names == ["Zoë", "b", "c"]
    assert (edges.ends.tolist(), edges.weights.tolist()) == ([[0, 1], [1, 2]], [1.5, 2000.25])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,1\n\nb,c,-2", "line 3: the weight '-2' is negative"),
        ("a;b;1.234\nb;c;2", "line 1: the weight '1.234' is ambiguous"),
        ("a\tb\t1,234\nb\tc\t2", "ambiguous"),
        ("a;b;1,5\nb;c;2.5", "line 2: .* decimal mark"),
        ("source,target,weight\na,b,1,5", "line 2: there are 4 cells"),
        ("source,target,weight\na,b,#REF!", "line 2"),
        ("a,b,1\nb,c,", "line 2"),
        ("a,b,1\nTotal,,1", "line 2: the target is empty"),
        ('a,b,1\n"b,c,2\nc,d,3\n', "line 2: a quote"),
        ("target,weight\na,1", "no column named 'source'"),
        ("source,target\n", "no rows of data"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_what_cannot_be_read_for_certain_is_named(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_edges(saved(text))


def test_numbered_nodes_are_sorted_and_resistances_inverted(saved):
    edges = read_edges(saved("source,target,resistance\n10,2.0,4\n2,1.000e+00,0.5\n"))
    assert (edges.names, edges.weights.tolist()) == (["1", "2", "10"], [0.25, 2])
    assert read_edges(saved("007,7\n")).names == ["007", "7"]


def test_values_find_their_nodes(saved):
    values = read_values(saved("Node;Value\nANNA;-1,5\n'=x;2\n3,0;4\nBob;\n"), ["Bob", "Anna", "=x", "3"])
    np.testing.assert_equal(values, [np.nan, -1.5, 2, 4])
    with pytest.raises(InputError, match="line 2: the node 'Eve' is unknown"):
        read_values(saved("Bob,1\nEve,2"), ["Bob"])
    with pytest.raises(InputError, match=r"line 3: .* differently on line 1"):
        read_values(saved("0,1\n1,2\n0,3"), 2)


def test_labels_stay_text(saved):
    assert read_labels(saved("index,label\n2,01\n0,1\n1,\n"), 3).tolist() == ["1", "", "01"]
    with pytest.raises(InputError, match="numbered 0 to 2"):
        read_labels(saved("3,cat"), 3)


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2\n3,4\n",
        "Survey of 2020\n\nid;a;b;remark\n7;1,5;2;ok\n8;3;4;\n",
        ",0,1\n0,1.5,2\n1,3,4\n",
        "Rows,2\nx,y\nm,m\n1.5,2\n3,4\n",
        "1.5e0 2\n3 4",
    ],
)
def test_points_are_the_numeric_columns(saved, text):
    assert read_points(saved(text)).coordinates.tolist() == [[1.5, 2], [3, 4]]


@pytest.mark.parametrize("text", ["1,oops\n3,4\n5,6", "x,y\noops,2\n3,4\n5,6", "1,2\n3\n5,6", "x\n1,5\n2,5"])
def test_a_damaged_point_is_never_skipped(saved, text):
    with pytest.raises(InputError, match="line"):
        read_points(saved(text))


@pytest.mark.parametrize("tail", ["", ",,\n"])
def test_a_large_table_reads_like_a_small_one(saved, monkeypatch, tail):
    monkeypatch.setattr(point_files, "_LARGE_FILE", 100)
    numbers = np.arange(600).reshape(-1, 3) / 4
    text = "a,b,c\n" + "".join(f"{a},{b},{c}\n" for a, b, c in numbers) + tail
    assert (read_points(saved(text)).coordinates == numbers).all()


def test_samples_are_found_by_name(saved):
    samples = read_samples(saved("Station;Rain (mm);LAT;Lon\nA;0,5;50;7\nB;;-3;170\n"), with_values=True)
    assert samples.geographic and samples.coordinates.tolist() == [[7, 50], [170, -3]]
    np.testing.assert_equal(samples.values, [0.5, np.nan])
    with pytest.raises(InputError, match="beyond 90"):
        read_samples(saved("lon,lat,value\n10,120,1\n"), with_values=True)


def test_an_obj_may_have_quads_and_normals_of_its_own(saved):
    square = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nvn 0 0 1\nf 1//1 2//1 3//1 4//1\n"
    assert read_mesh(saved(square, name="square.OBJ"))[1].tolist() == [[0, 1, 2], [0, 2, 3]]
    with pytest.raises(InputError, match="not a mesh"):
        read_mesh(saved("nonsense", name="broken.ply"))


def test_mutated_tables_are_read_or_refused(saved):
    random = np.random.default_rng(0)
    readers = (read_edges, read_points, lambda path: read_samples(path, with_values=True))
    readers += (lambda path: read_values(path, ["1", "2"]), lambda path: read_labels(path, 9))
    refused = 0
    for _ in range(300):
        letters = list(random.choice(["x,y,value\n1,2,3.5\n4,5,6\n", "1;2\n2;3,5\n", "source target\n1 2\n"]))
        for place in random.integers(len(letters), size=3):
            letters[place] = random.choice([*',;\t\n"#%. -e9\u00b2', ""])
        for reader in readers:
            try:
                reader(saved("".join(letters)))
            except InputError:
                refused += 1
    assert 100 < refused < 1400


@pytest.mark.parametrize(("other", "warned"), [("Mid", 2), ("mid.", 2), ("\uff4did", 2), ("mid2", 0)])
def test_names_that_look_alike_stay_apart_with_a_warning(saved, caplog, other, warned):
    edges = read_edges(saved(f"source,target\nin,mid\n{other},out\n"))
    labels = read_labels(saved(f"index,label\n0,mid\n1,{other}\n"), 3)
    assert (edges.names, list(labels)) == (["in", "mid", other, "out"], ["mid", other, ""])
    assert caplog.text.count(f"'mid' and '{other}' look alike") == warned
