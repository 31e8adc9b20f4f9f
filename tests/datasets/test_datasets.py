import gzip
import hashlib
import io
import socket
import sys
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pytest

from sagenn.datasets.download import download
from sagenn.runs.compose import compose_config
from sagenn.runs.config import read_sections
from sagenn.runs.encoding import Encoding

EDITIONS = {
    "padded": (
        b"DRG Definition,Provider State, Total Discharges , Average Covered Charges ,"
        b" Average Total Payments \n"
        b"039 - PROCEDURES W/O CC/MCC,CA,91,$32963.07,$5777.24\n"
        b'291 - HEART FAILURE W MCC,MI,14,"$15,131.85",$9000.00\n'
    ),
    "underscores": (
        "DRG_Definition,Provider_State,Total_Discharges,Average_Covered_Charges,Average_Total_Payments\n"
        "039 - PROCEDURES W/O CC/MCC,CA,91,32963.07,5777.24\n"
        "291 - HEART FAILURE W MCC,MI,14,15131.85,9000\n"
    ).encode("utf-8-sig"),
    "later": (
        "Rndrng_Prvdr_Org_Name,Rndrng_Prvdr_State_Abrvtn,DRG_Cd,DRG_Desc,Tot_Dschrgs,Avg_Submtd_Cvrd_Chrg,Avg_Tot_Pymt_Amt\n"
        "St Mary’s,CA,39,PROCEDURES WITHOUT CC/MCC,91,32963.07,5777.24\n"
        "General,MI,291,HEART FAILURE WITH MCC,14,15131.85,9000\n"
    ).encode("cp1252"),
}


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("README.txt", "About the data. " * 100)
        archive.writestr("folder/Charges.CSV", data)
    return buffer.getvalue()


def study(*options):
    return read_sections(compose_config("train", list(options))).study


ARCHIVE = zipped(EDITIONS["underscores"])
CHECKSUM = hashlib.sha256(ARCHIVE).hexdigest()


@pytest.fixture
def server(monkeypatch):
    """A loopback server with a good file, a wrong one, one that breaks off, and nothing else."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            kind = self.path.split("/")[1]
            body = {"good": ARCHIVE, "cut": ARCHIVE, "wrong": b"<html>Moved</html>"}.get(kind)
            self.send_response(200 if body else 404)
            self.send_header("Content-Length", str(len(body or b"")))
            self.end_headers()
            self.wfile.write((body or b"")[: 100 if kind == "cut" else None])

        def log_message(self, *_):
            pass

    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{running.server_port}"
        running.shutdown()


@pytest.mark.parametrize("edition", EDITIONS)
@pytest.mark.parametrize(
    ("name", "pack"), [("a.csv", bytes), ("a.csv.gz", gzip.compress), ("a.zip", zipped)]
)
def test_medicare_editions(edition, name, pack):
    Path("data/medicare").mkdir(parents=True)
    Path("data/medicare", name).write_bytes(pack(EDITIONS[edition]))
    rows = study("dataset=medicare", "dataset.urls=[]").load()
    assert rows.iloc[:, :4].to_numpy().tolist() == [
        ["CA", "039", "none", "1"],
        ["MI", "291", "MCC", "5"],
    ]
    np.testing.assert_allclose(
        np.exp(rows.iloc[:, 4:]), [[91, 32963.07, 5777.24], [14, 15131.85, 9000]]
    )


def test_medicare_comes_from_the_mirror_and_is_then_kept(server):
    options = "dataset=medicare", f"dataset.sha256='{CHECKSUM}'"
    assert len(study(*options, f"dataset.urls=['{server}/gone','{server}/good']").load()) == 2
    medicare = study(*options, "dataset.urls=[]")
    with pytest.raises(ValueError, match="Unknown state 'XX'.*'CA', 'MI'"):
        medicare.resolve("XX")
    assert medicare.resolve("mi") == ("CA", "MI")


@pytest.mark.parametrize(
    ("kind", "reason"), [("wrong", "wrong checksum"), ("cut", "broke off"), ("gone", "HTTP 404")]
)
def test_a_broken_download_leaves_nothing(server, kind, reason):
    with pytest.raises(ValueError, match=reason):
        download("medicare", "file.zip", [f"{server}/{kind}"], CHECKSUM)
    assert not list(Path().iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such permissions")
def test_others_may_read_a_download_like_any_new_file(server):
    path = download("medicare", "file.zip", [f"{server}/good"], CHECKSUM)
    Path("plain").touch()
    assert path.stat().st_mode == Path("plain").stat().st_mode


def test_without_a_connection_the_message_says_what_to_do(monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}/x.zip"
        with pytest.raises(
            ValueError, match=r"medical_charge.zip.*data.medicare.*dataset=schools works offline"
        ):
            study("dataset=medicare", f"dataset.urls=['{url}']").load()


def test_nhanes_keeps_only_what_is_an_xpt_file(server):
    with pytest.raises(
        ValueError, match=r"DEMO.xpt.*not the expected kind.*wrong/1999/DataFiles/DEMO.xpt"
    ):
        study("dataset=nhanes", f"dataset.url='{server}/wrong'").load()
    assert not list(Path().iterdir())


def test_a_targets_table_and_test_rows_are_disjoint():
    schools = study("dataset=schools")
    draw, everyone = schools.draw_target("1992-94", "1995", 0, False), schools.populations["1995"]
    expected = schools.table_of(everyone.drop(draw.test.index), False)
    assert (draw.table.n, len(draw.test), len(schools.draw_source("1992-94", 0))) == (
        100,
        450,
        1650,
    )
    np.testing.assert_allclose(draw.table.to_frame().iloc[:, 1:], expected.to_frame().iloc[:, 1:])


@pytest.mark.parametrize(
    ("name", "rows", "populations"),
    [("medicare", 163_065, 51), ("store", 912_999, 10), ("nhanes", 27_499, 10)],
)
@pytest.mark.slow
def test_the_real_files(name, rows, populations, real_data):
    real_data(name)
    frame = study(f"dataset={name}").load()
    assert (len(frame), frame["population"].nunique()) == (rows, populations)
    assert not frame.isna().to_numpy().any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "inputs", "groups"), [("nhanes_tableshift", 16, 2), ("medicare_33", 33, 31)]
)
def test_the_protocols_closer_to_the_paper(name, inputs, groups, real_data):
    real_data(name.partition("_")[0])
    found = study(f"dataset={name}")
    rows = found.draw_source(found.resolve(found.targets()[0])[0], 0)
    assert Encoding.fit(rows, found.roles).transform(rows).shape[1] == inputs
    assert rows[found.roles.groups[0]].nunique() == groups
