"""JSON over HTTP, with curl, with a Connect client and with a plain HTTP client."""

import gzip
import http.client
import importlib
import json
import re
import subprocess

import jsonschema
import openapi_spec_validator
import pytest
from conftest import BINARY, EXAMPLE, ROOT, find_tool, free_address
from connectrpc.code import Code
from connectrpc.compat import google_protobuf_json_codec
from connectrpc.errors import ConnectError

WRITE = "/liverank.v1.GraphService/Write"
GET_USER = "/liverank.v1.GraphService/GetUser"
STATUS = "/liverank.v1.AdminService/GetStatus"
FOLLOW = '{"events": [{"follow": {"follower": "ada", "followee": "bo"}}]}'
JSON = {"Content-Type": "application/json"}


def send(address, path, body=None, headers=JSON, method=None):
    connection = http.client.HTTPConnection(address, timeout=30)
    connection.request(method or ("GET" if body is None else "POST"), path, body, headers)
    response = connection.getresponse()
    response.body = response.read()
    connection.close()
    return response


def error_of(response):
    error = json.loads(response.body)
    return response.status, error["code"], error["message"]


def edge_count(server):
    return int(json.loads(server.run("status", "--format", "json"))["edges"])


def test_the_calls_of_the_manual_work_with_curl_and_fit_the_openapi_document(serve):
    find_tool("curl")
    server = serve("--import", EXAMPLE)
    document = json.loads(send(server.address, "/openapi.json").body)
    openapi_spec_validator.validate(document)
    seed = document["components"]["schemas"]["Seed"]["properties"]
    assert seed["weight"]["description"].startswith("Its share of the resets")

    manual = (ROOT / "docs/api.md").read_text().replace("127.0.0.1:50051", server.address)
    function = re.search(r"^call\(\) .*", manual, re.MULTILINE)[0]
    calls = list(re.finditer(r"^call (\S+) '(.*)'", manual, re.MULTILINE))
    assert {f"/liverank.v1.{call[1]}" for call in calls} == set(document["paths"])
    for call in calls:
        answer = json.loads(subprocess.check_output(["sh", "-c", f"{function}; {call[0]}"]))
        assert "position" in answer or "logPosition" in answer
        operation = document["paths"][f"/liverank.v1.{call[1]}"]["post"]
        parts = [operation["requestBody"], operation["responses"]["200"]]
        for part, value in zip(parts, [json.loads(call[2]), answer], strict=True):
            schema = {**document, **part["content"]["application/json"]["schema"]}
            jsonschema.validate(value, {**schema, "unevaluatedProperties": False})


def test_a_connect_client_gets_answers_errors_and_time_outs(generated, serve):
    api = importlib.import_module("liverank.v1.liverank_pb2")
    services = importlib.import_module("liverank.v1.liverank_connect")
    server, codec = serve(), google_protobuf_json_codec()
    graph = services.GraphServiceClientSync(server.url, codec=codec)
    ranks = services.RankServiceClientSync(server.url, codec=codec)

    edges = [("ada", "Zoë"), *(("Zoë", f"user {number}") for number in range(9_999))]
    events = [api.Event(follow=api.Edge(follower=a, followee=b)) for a, b in edges]
    position = graph.write(api.WriteRequest(events=events)).position
    page = api.ListNeighborsRequest(user="Zoë", page_size=10_000, min_position=position)
    assert set(graph.list_neighbors(page).users) == {followee for _, followee in edges[1:]}
    request = api.RecommendRequest(seeds=[api.Seed(user="ada")], explain=1, min_position=position)
    assert ranks.recommend(request).recommendations[0].followed_by == ["Zoë"]

    with pytest.raises(ConnectError, match="nobody") as unknown:
        graph.get_user(api.GetUserRequest(user="nobody"))
    assert unknown.value.code == Code.NOT_FOUND
    assert [detail.type_name for detail in unknown.value.details] == ["google.rpc.ErrorInfo"]
    with pytest.raises(ConnectError) as late:
        graph.get_user(api.GetUserRequest(user="ada", min_position=99), timeout_ms=200)
    assert late.value.code == Code.DEADLINE_EXCEEDED


def test_an_error_has_its_status_and_its_reason_and_is_counted_like_one_of_grpc(serve):
    metrics = free_address()
    server = serve("--metrics-listen", metrics, "--half-life", "30d")
    unknown = send(server.address, GET_USER, '{"user": "nobody"}')
    assert error_of(unknown)[:2] == (404, "not_found")
    assert json.loads(unknown.body)["details"][0]["debug"]["reason"] == "UNKNOWN_USER"
    hurried = {**JSON, "Connect-Timeout-Ms": "100"}
    late = send(server.address, GET_USER, '{"user": "a", "minPosition": 9}', hurried)
    assert error_of(late)[:2] == (504, "deadline_exceeded")
    assert send(server.address, STATUS, "{}").headers["liverank-half-life"] == "30d"
    scraped = send(metrics, "/metrics").body.decode()
    for method, code in [("GetUser", "NotFound"), ("GetStatus", "Ok")]:
        assert f'liverank_rpc_seconds_count{{method="{method}",code="{code}"}} 1\n' in scraped


def test_a_request_that_breaks_the_protocol_is_refused(serve):
    address = serve().address
    assert error_of(send(address, "/liverank.v1.GraphService/Nope", "{}"))[:2] == (
        404,
        "unimplemented",
    )
    assert error_of(send(address, "/liverank.v1.AdminService/Export", "{}"))[:2] == (
        501,
        "unimplemented",
    )
    assert send(address, STATUS).headers["Allow"] == "POST"
    for header, value, status in [
        ("Connect-Timeout-Ms", "soon", 400),
        ("Connect-Protocol-Version", "2", 400),
        ("Content-Encoding", "br", 501),
        ("Content-Encoding", "gzip", 400),
        ("Content-Type", "Application/JSON; charset=utf-8", 200),
        ("Grpc-Encoding", "br", 200),
    ]:
        assert send(address, STATUS, "{}", {**JSON, header: value}).status == status, header


def test_bad_json_gets_its_cause_and_nothing_is_stored(serve):
    server = serve()
    huge = b'{"events": [{"addUser": "' + b"x" * (17 << 20) + b'"}]}'
    for body, headers, cause in [
        ("", JSON, "an empty request is {}"),
        (FOLLOW[:-1], JSON, "EOF while parsing"),
        (FOLLOW + "}", JSON, "trailing characters"),
        (FOLLOW.replace("followee", "folowee"), JSON, "folowee"),
        (FOLLOW.replace('"bo"', "7"), JSON, "expected a string"),
        (b'{"events": [{"addUser": "\xff"}]}', JSON, "line 1"),
        ('{"events": ' + "[" * 1_000_000, JSON, "nested more than 32 deep"),
        ('{"events": [' + "{}," * 1_000_000 + "{}]}", JSON, "over 65536 objects"),
        ('{"' + "x" * 1_000_000 + '": 1}', JSON, "unrecognized field"),
        (huge, JSON, "more than 16777216 bytes"),
        (gzip.compress(huge, 1), {**JSON, "Content-Encoding": "gzip"}, "more than 16777216 bytes"),
        (iter([huge[: 16 << 20], b" "]), JSON, "more than 16777216 bytes"),
    ]:
        status, _, message = error_of(send(server.address, WRITE, body, headers))
        assert status == 400 and cause in message and len(message) < 500
    assert edge_count(server) == 0


def test_a_page_from_elsewhere_can_neither_write_nor_read(serve):
    server = serve("--allow-host", "Ranks.Internal")
    for content_type in ["text/plain", "application/x-www-form-urlencoded", "application/grpc"]:
        assert send(server.address, WRITE, FOLLOW, {"Content-Type": content_type}).status == 415
    assert send(server.address, WRITE, FOLLOW, {}).status == 415

    foreign = {"Origin": "https://evil.example", "Access-Control-Request-Method": "POST"}
    for method in ["OPTIONS", "POST"]:
        response = send(server.address, STATUS, "{}", {**JSON, **foreign}, method)
        assert not any(name.startswith("access-control") for name in response.headers)

    for host in [
        "evil.example",
        "localhost.evil.example:80",
        "127.0.0.1.evil.example",
        "a@localhost",
    ]:
        for path, body in [(WRITE, FOLLOW), ("/", None), ("/openapi.json", None)]:
            status, _, message = error_of(send(server.address, path, body, {**JSON, "Host": host}))
            assert status == 403 and "--allow-host" in message
        assert send(server.address, "/healthz", None, {"Host": host}).body == b"SERVING\n"
    for host in ["localhost:1", "[::1]:1", "192.0.2.1", "ranks.internal:8080"]:
        assert send(server.address, STATUS, "{}", {**JSON, "Host": host}).status == 200
    assert edge_count(server) == 0


def test_only_an_allowed_origin_gets_cors_headers(serve):
    address = serve("--allow-origin", "https://app.example:443/").address
    for origin, allowed in [
        ("https://app.example", "https://app.example"),
        ("http://app.example", None),
    ]:
        headers = {**JSON, "Origin": origin, "Access-Control-Request-Method": "POST"}
        for method in ["OPTIONS", "POST"]:
            response = send(address, GET_USER, "{}", headers, method)
            assert response.headers["Access-Control-Allow-Origin"] == allowed
    refused = subprocess.run([BINARY, "serve", "--allow-origin", "*"], capture_output=True)
    assert b"expected one site" in refused.stderr


def test_tokens_take_the_place_of_the_check_of_the_host(serve):
    server = serve(LIVERANK_WRITE_TOKEN="w", LIVERANK_READ_TOKEN="r")
    for token, path, body, status, access in [
        ("", STATUS, "{}", 401, None),
        ("x", WRITE, "no JSON", 401, None),
        ("r", STATUS, "{}", 200, "read"),
        ("r", WRITE, FOLLOW + " " * (8 << 20), 403, None),
        ("w", WRITE, FOLLOW, 200, None),
    ]:
        headers = {**JSON, "Host": "any.example", "Authorization": f"Bearer {token}"}
        response = send(server.address, path, body, headers)
        assert (response.status, response.headers["liverank-access"]) == (status, access)
    assert [send(server.address, path).status for path in ["/", "/healthz"]] == [200, 200]


def test_no_http_leaves_only_grpc(serve):
    server = serve("--no-http")
    for path, body in [("/", None), ("/healthz", None), (WRITE, FOLLOW)]:
        with pytest.raises((http.client.HTTPException, ConnectionError)):
            send(server.address, path, body)
    assert edge_count(server) == 0
