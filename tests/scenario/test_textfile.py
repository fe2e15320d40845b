import pytest

import pyprimodal as pm
from pyprimodal.scenario.lenient.textfile import read_table

CLEAN = "k1,k2,k3\n0.1,0.08,0.05\n0.2,0.2,1.5e-3\n0.125,0.07,0.06\n"
ROWS = [[0.1, 0.08, 0.05], [0.2, 0.2, 0.0015], [0.125, 0.07, 0.06]]
BODY = CLEAN.split("\n", 1)[1]


def triangles(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, labels=True).columns(("k1",), ("k2",), ("k3",)).tolist()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        BODY,
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        ("Größen für Müller\n" + CLEAN).encode("cp1252"),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n,,\n")),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "   ", " | ", ", ")),
        *(BODY.replace(",", separator).replace(".", ",") for separator in (";", "\t", " ")),
        '"' + CLEAN.replace(",", '","').replace(".", ",").replace("\n", '"\n"')[:-1],
        "My triangles\nRun 2, 3 rows\n\n" + CLEAN + "# the end\n\x1a",
        "# K1 K2 K3\n" + BODY.replace(",", " "),
        "k1,k2,k3\n[1/Mpc],[1/Mpc],[1/Mpc]\n" + BODY,
        "k1,k2,k3\n-,-,-\n" + BODY,
        "k1,k2,k3\n1/Mpc,1/Mpc,1/Mpc\n" + BODY,
        "k1,k2,k3\nMpl,Mpl,Mpl\n" + BODY,
        "# Some squeezed triangles\n" + BODY.replace(",", " "),
        CLEAN.replace("1.5e-3", "1.5D−3").replace("0.1,", "０．１,"),
        "k3,note,k_1 (1/Mpc),k2\n" + "".join(f"{c},checked,{a},{b}\n" for a, b, c in ROWS),
        ",k1,k2,k3\n" + "".join(f"{i},{a},{b},{c}\n" for i, (a, b, c) in enumerate(ROWS)),
    ],
)
def test_forms_of_one_table(tmp_path, content):
    assert triangles(tmp_path, content) == ROWS


@pytest.mark.parametrize("text", [CLEAN, BODY])
@pytest.mark.parametrize(
    "slip", ["NaN", "inf", "n/a", "#DIV/0!", "#N/A", "ca. 0.1", "", "0.1.", "1e999"]
)
def test_a_slip_in_the_first_row_is_not_taken_for_a_title(tmp_path, text, slip):
    with pytest.raises(pm.InputError, match=r"Line \d .* should hold 3"):
        triangles(tmp_path, text.replace("0.1,0.08", f"0.1,{slip}"))
    with pytest.raises(pm.InputError, match=r"Line \d .* should hold 3"):
        triangles(tmp_path, text.replace("0.1,", f"{slip},", 1))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,500;1,500;2,250\n", "decimals or thousands"),
        ("0.1,0.1\n", "2 column"),
        ("0.1,0.1,0.1,7\n", "4 column"),
        ("k2,k1,size\n0.1,0.1,0.1\n", "unclear which"),
        ("k1,k2,k3\n", "no row"),
        ("", "no row"),
        (b"PK\x03\x04\x00\x00" + bytes(range(200)), "not a text file"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (b"1" * 20_000_001, "larger than the limit"),
    ],
    ids=range(9),
)
def test_what_is_unclear_gets_a_message(tmp_path, content, message):
    with pytest.raises(pm.PrimodalError, match=message):
        triangles(tmp_path, content)


def test_one_column_with_decimal_commas_follows_its_header(tmp_path):
    (tmp_path / "points.csv").write_text("beta\n0,25\n0,3\n")
    table = read_table(tmp_path / "points.csv")
    assert (table.names, table.values.tolist()) == (("beta",), [[0.25], [0.3]])


def test_quoted_names_are_whole_and_a_named_column_must_hold_numbers(tmp_path):
    path = tmp_path / "points.csv"
    path.write_text('"beta","lam"\n"0.3","1e15"\n')
    assert read_table(path).names == ("beta", "lam")
    path.write_text("beta,lam\n0.3,\n0.4,\n")
    with pytest.raises(pm.InputError, match="column lam"):
        read_table(path)
