//! The calls of one shard, in this process or over gRPC. `social.proto` explains each.

use liverank_rpc::internal::{social_store_service_client::SocialStoreServiceClient, *};

liverank_rpc::store_api! {
    /// One shard of the Social Store.
    trait SocialShard,
    served as SocialShardService by social_store_service_server::SocialStoreService,
    called by SocialStoreServiceClient;
    count_lists(CountListsRequest) -> CountListsResponse;
    get_profiles(GetProfilesRequest) -> GetProfilesResponse;
    check_edges(CheckEdgesRequest) -> CheckEdgesResponse;
    fetch_lists(FetchListsRequest) -> FetchListsResponse;
    read_list(ReadListRequest) -> ReadListResponse;
    intersect(IntersectRequest) -> IntersectResponse;
    screen(ScreenRequest) -> ScreenResponse;
    list_passing(ListPassingRequest) -> ListPassingResponse;
    list_labels(ListLabelsRequest) -> ListLabelsResponse;
    read_restricted(ReadRestrictedRequest) -> ReadRestrictedResponse;
    hold(HoldRequest) -> HoldResponse;
    await_changes(AwaitChangesRequest) -> AwaitChangesResponse;
    read_changes(ReadChangesRequest) -> ReadChangesResponse;
    sample(SampleRequest) -> SampleResponse;
    sum_lists(SumListsRequest) -> SumListsResponse;
    read_page(ReadPageRequest) -> ReadPageResponse;
}
