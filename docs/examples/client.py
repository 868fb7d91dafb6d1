"""Streams some follows, and asks whom one user should follow.

pip install grpcio grpcio-tools
python -m grpc_tools.protoc -I proto --python_out=. --grpc_python_out=. liverank/v1/liverank.proto
PYTHONPATH=. python docs/examples/client.py 127.0.0.1:50051
"""

import sys

import grpc
from liverank.v1 import liverank_pb2 as api
from liverank.v1 import liverank_pb2_grpc as services


def main(address: str) -> None:
    with grpc.insecure_channel(address) as channel:
        requests = (
            api.StreamWritesRequest(events=[api.Event(follow=api.Edge(follower=a, followee=b))])
            for a, b in [("ada", "bruno"), ("bruno", "elif")]
        )
        *_, last = services.GraphServiceStub(channel).StreamWrites(requests)

        # The answer waits until it reflects the last write.
        request = api.RecommendRequest(
            seeds=[api.Seed(user="ada")],
            measure=api.MEASURE_BLEND,
            min_position=last.position,
            explain=2,
        )
        for entry in services.RankServiceStub(channel).Recommend(request).recommendations:
            print(f"{entry.user} {entry.score:.2f}, followed by {' and '.join(entry.followed_by)}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:50051")
