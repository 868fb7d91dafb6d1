//! Waiting for a condition, and assertions that every test shares.

use std::time::{Duration, Instant};

/// How long a test waits for anything. It is far more than needed, and only keeps a broken test
/// from hanging.
pub(crate) const WAIT_TIMEOUT: Duration = Duration::from_secs(180);

/// Polls `ask` until it returns `Some`. `what` names the condition in the time-out message.
pub(crate) async fn eventually<T>(what: &str, mut ask: impl AsyncFnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(answer) = ask().await {
            return answer;
        }
        assert!(started.elapsed() < WAIT_TIMEOUT, "waited in vain until {what}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

#[track_caller]
pub(crate) fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in {text:?}");
}
