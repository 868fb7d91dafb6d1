"""Times the same recommendations over gRPC and as JSON over HTTP/1.1, by turns.

liverank serve --import twitter.txt.gz
target/tools/bin/python tests/bench/json_against_grpc.py 127.0.0.1:50051

Each time includes the client's own encoding and decoding, on a connection that stays open.
"""

import http.client
import importlib
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import grpc

PROTOS = Path(__file__).resolve().parents[2] / "proto"
USERS = 1000
REQUESTS: dict[str, dict[str, Any]] = {
    "top 100 by PageRank": {"limit": 100},
    "blended top 10": {"measure": "MEASURE_BLEND", "explain": 2},
}


def generate_client() -> tuple[Any, Any]:
    with tempfile.TemporaryDirectory() as folder:
        outputs = [f"--python_out={folder}", f"--grpc_python_out={folder}"]
        protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{PROTOS}"]
        subprocess.run([*protoc, *outputs, "liverank/v1/liverank.proto"], check=True)
        sys.path.insert(0, folder)
        messages = importlib.import_module("liverank.v1.liverank_pb2")
        return messages, importlib.import_module("liverank.v1.liverank_pb2_grpc")


def main(address: str) -> None:
    api, services = generate_client()
    ranks = services.RankServiceStub(grpc.insecure_channel(address))
    connection = http.client.HTTPConnection(address)

    def over_grpc(request: dict[str, Any]) -> list[str]:
        answer = ranks.Recommend(api.RecommendRequest(**request))
        return [found.user for found in answer.recommendations]

    def over_json(request: dict[str, Any]) -> list[str]:
        body, headers = json.dumps(request).encode(), {"Content-Type": "application/json"}
        connection.request("POST", "/liverank.v1.RankService/Recommend", body, headers)
        return [found["user"] for found in json.load(connection.getresponse())["recommendations"]]

    users = [score.user for score in ranks.ListTop(api.ListTopRequest(limit=10_000)).scores][
        -USERS:
    ]
    for name, fields in REQUESTS.items():
        times_ms: dict[object, list[float]] = {over_grpc: [], over_json: []}
        for turn, user in enumerate(users):
            request = {"seeds": [{"user": user}], "random_seed": 1, **fields}
            answers = []
            # The second call finds warm caches, so each goes first in turn.
            for call in [over_grpc, over_json] if turn % 2 else [over_json, over_grpc]:
                started = time.perf_counter()
                answers.append(call(request))
                times_ms[call].append(1e3 * (time.perf_counter() - started))
            if answers[0] != answers[1]:
                raise SystemExit(f"the two answers for {user} differ")
        grpc_ms, json_ms = map(statistics.median, times_ms.values())
        print(f"{name}: median {grpc_ms:.2f} ms over gRPC, {json_ms:.2f} ms over JSON")


if __name__ == "__main__":
    main(sys.argv[1])
