//! Writes some follows, and asks whom one user should follow.
//!
//! `cargo run --example client -- http://127.0.0.1:50051`

use liverank_proto::api::{
    Event, Measure, RecommendRequest, WriteRequest, graph_service_client::GraphServiceClient,
    rank_service_client::RankServiceClient,
};
use tonic::transport::Endpoint;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let address = std::env::args().nth(1).unwrap_or_else(|| "http://127.0.0.1:50051".into());
    let channel = Endpoint::from_shared(address)?.connect().await?;

    let events = [Event::follow("ada", "bruno"), Event::follow("bruno", "elif")];
    let written = GraphServiceClient::new(channel.clone()).write(WriteRequest::new(events)).await?;

    let mut request = RecommendRequest::for_user("ada");
    // The answer waits until it reflects the write.
    request.min_position = written.get_ref().position;
    request.set_measure(Measure::Blend);
    request.explain = 2;
    let response = RankServiceClient::new(channel).recommend(request).await?.into_inner();
    for entry in response.recommendations {
        println!(
            "{} {:.2}, followed by {}",
            entry.user,
            entry.score,
            entry.followed_by.join(" and ")
        );
    }
    Ok(())
}
