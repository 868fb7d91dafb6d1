//! The calls of one shard, in this process or over gRPC. `pagerank.proto` explains each.

use liverank_rpc::internal::{pagerank_store_service_client::PagerankStoreServiceClient, *};

liverank_rpc::store_api! {
    /// One shard of the PageRank Store.
    trait PagerankShard,
    served as PagerankShardService by pagerank_store_service_server::PagerankStoreService,
    called by PagerankStoreServiceClient;
    count_walks(CountWalksRequest) -> CountWalksResponse;
    get_visits(GetVisitsRequest) -> GetVisitsResponse;
    list_visited(ListVisitedRequest) -> ListVisitedResponse;
    dump_visits(DumpVisitsRequest) -> DumpVisitsResponse;
    fetch_segments(FetchSegmentsRequest) -> FetchSegmentsResponse;
}
