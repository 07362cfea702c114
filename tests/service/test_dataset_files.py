import io
import zipfile

from tests.harness import body_of

EARLY = "ring,date,sex\nA1,2001-06-20,F\nA1,2001-07-02,F\nB2,2001-06-21,M\nA1,2002-06-20,F\nB2,2002-11-01,M\n"
LATE = "Ring;Date\nB2;25.06.2003\nC3;25.06.2003\n"
SEASON = {"start": "05-01", "end": "08-31"}


def newest(api):
    return api.get("/v1/datasets?limit=1").json()["items"]


def test_a_dry_run_gives_the_summary_and_stores_nothing(api):
    stored = api.upload(EARLY)
    summary = body_of(api.post("/v1/datasets?dry_run=true", files={"file": (stored["files"][0], EARLY)}), 200)
    assert "id" not in summary
    assert summary == {name: stored[name] for name in summary}
    assert newest(api) == [stored]


def test_a_dataset_grows_by_a_year_and_outlives_its_parent(api):
    parent = api.upload(EARLY, "early.csv", season=SEASON)
    child = body_of(
        api.post(f"/v1/datasets?parent={parent['id']}", files={"file": ("../late.csv", LATE)}), 201
    )
    assert (child["parent"], child["options"]) == (parent["id"], {"season": SEASON})
    assert child["encounters_per_occasion"] == [2, 1, 2]
    assert api.get(parent["links"]["self"]).json() == parent
    api.delete(parent["links"]["self"])
    archive = zipfile.ZipFile(io.BytesIO(api.get(child["links"]["export"] + "?format=original").content))
    assert {name: archive.read(name).decode() for name in archive.namelist()} == {
        "1-early.csv": EARLY,
        "2-late.csv": LATE,
    }
    assert api.post(f"/v1/datasets?parent={parent['id']}", json={}).status_code == 404


def test_stored_bytes_are_read_again_with_other_options(api):
    parent = api.upload(EARLY, season=SEASON)
    child = body_of(api.post(f"/v1/datasets?parent={parent['id']}", json={"options": {"season": None}}), 201)
    assert (parent["encounters"], child["encounters"], child["checksum"]) == (3, 4, parent["checksum"])
    assert body_of(api.post("/v1/datasets", json={}), 422)["field"] == "rows"


def test_the_ledger_accounts_for_each_row(api):
    reply = api.get(api.upload(EARLY, "early.csv", season=SEASON)["links"]["ledger"])
    assert reply.headers["content-type"].startswith("text/csv")
    assert [line.split(",")[2:5] for line in reply.text.splitlines()[1:]] == [
        ["2", "used", ""],
        ["3", "merged", ""],
        ["4", "used", ""],
        ["5", "used", ""],
        ["6", "set_aside", "out_of_season"],
    ]


def test_exports_read_back_the_same(api):
    dataset = api.upload(EARLY, 'tits "2001"\u00e9.csv', season=SEASON)
    address = dataset["links"]["export"]
    same = ["individuals", "times", "encounters_per_occasion", "variables"]
    for format in ("inp", "csv"):
        back = api.upload(api.get(address, params={"format": format}).content)
        assert [back[name] for name in same] == [dataset[name] for name in same]
    assert (
        api.get(f"{address}?format=marray&by=sex").text == "sex,year,released,2002\nF,2001,1,1\nM,2001,1,0\n"
    )
    original = api.get(f"{address}?format=original")
    assert original.text == EARLY
    assert original.headers["content-disposition"].count('"') == 2
    assert body_of(api.get(f"{address}?format=marray&by=sax"), 422)["field"] == "by"
    assert api.get(f"{address}?format=pdf").status_code == 422


def test_bytes_that_are_no_data_are_refused(api):
    for content in (b"", bytes(range(256)), b"PK\x03\x04broken", b"\xff\xfe\x00\xd8", b'[{"ch": [1]}]'):
        assert api.try_upload(content).status_code == 422
