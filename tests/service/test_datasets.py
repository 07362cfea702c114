import hashlib
import uuid

import pytest

from tests.harness import body_of
from tests.service.probes import BIRDS


def test_a_dataset_is_stored_listed_and_deleted(api):
    reply = api.try_upload(BIRDS, "Müller's birds.csv", first_occasion=2001)
    dataset = body_of(reply, 201)
    assert (dataset["individuals"], dataset["times"]) == (5, [2001, 2002, 2003, 2004])
    assert (dataset["files"], dataset["options"]) == (["Müller's birds.csv"], {"first_occasion": 2001})
    assert dataset["checksum"] == hashlib.sha256(BIRDS.encode()).hexdigest()
    address = reply.headers["Location"]
    assert api.get(address).json() == dataset == api.get("/v1/datasets?limit=1").json()["items"][0]
    assert api.delete(address).status_code == 204
    assert api.get(address).status_code == api.delete(address).status_code == 404


def test_rows_may_come_as_json(api):
    body = {"rows": [{"ch": "0110"}, {"ch": "1010"}], "options": {"first_occasion": 1990}}
    dataset = body_of(api.post("/v1/datasets", json=body), 201)
    assert (dataset["individuals"], dataset["times"][0]) == (2, 1990)


def test_a_broken_file_is_refused_with_its_line_and_not_stored(api):
    before = api.get("/v1/datasets").json()
    assert body_of(api.try_upload("1101 1;\n1011 1;\n110 1;\n", "birds.inp"), 422)["line"] == 3
    assert api.get("/v1/datasets").json() == before


def test_an_unknown_option_is_refused_with_the_nearest(api):
    problem = body_of(api.try_upload(BIRDS, first_ocasion=1), 422)
    assert problem["field"] == "options.first_ocasion"
    assert "'first_occasion'" in problem["detail"]


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        ({"content": BIRDS}, 415),
        ({"files": {"data": ("a.csv", BIRDS)}}, 422),
        ({"files": {"file": ("a.csv", BIRDS)}, "data": {"options": "{"}}, 422),
        ({"content": "x", "headers": {"Content-Type": "multipart/form-data; boundary=b"}}, 400),
    ],
)
def test_a_malformed_upload_is_refused(api, sent, status):
    assert body_of(api.post("/v1/datasets", **sent), status)["status"] == status


def test_an_idempotency_key_makes_one_dataset(api):
    headers = {"Idempotency-Key": uuid.uuid4().hex}
    first, again, other = (
        api.post("/v1/datasets", files={"file": ("a.csv", text)}, headers=headers)
        for text in (BIRDS, BIRDS, BIRDS + "1001,male\n")
    )
    assert body_of(first, 201) == body_of(again, 201)
    assert other.status_code == 422
