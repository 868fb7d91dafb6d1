//! Every time-out of liverank, and so the one policy of when a part counts as down.
//!
//! A part is *down* if it cannot be connected to, leaves a ping unanswered, or says that it is not
//! ready. Calls to it fail with `Unavailable`, and the caller goes to another replica. A part is
//! *behind* if it answers, but has not reached the position that was asked for. Such calls fail with
//! `DeadlineExceeded`, and the caller asks again.
//!
//! Each relation between time-outs is asserted beside them, so a value that breaks one does not
//! compile.

use std::time::Duration;

const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

const fn milliseconds(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// Whether the sum of `steps` is less than `limit`.
const fn sum_is_below(steps: &[Duration], limit: Duration) -> bool {
    match steps {
        [] => !limit.is_zero(),
        [first, rest @ ..] => sum_is_below(rest, limit.saturating_sub(*first)),
    }
}

// Connections

/// How long connecting to a server may take, and how long the TLS handshake after that.
pub const CONNECT_TIMEOUT: Duration = seconds(3);
/// A replica that leaves a ping unanswered for this long is down.
pub const REPLICA_PING_TIMEOUT: Duration = seconds(3);
/// A command gives up on a server that leaves a ping unanswered for this long.
pub const SERVER_PING_TIMEOUT: Duration = seconds(20);
/// How often a server pings a silent client.
pub const CLIENT_PING_INTERVAL: Duration = seconds(10);
/// A server drops a client that leaves a ping unanswered for this long.
pub const CLIENT_PING_TIMEOUT: Duration = seconds(40);
/// How long a client may take to send its first byte, and over the TLS handshake.
pub const HANDSHAKE_TIMEOUT: Duration = seconds(10);
/// A server drops a client that sends nothing for this long, whether or not it was pinged.
pub const MAX_CLIENT_SILENCE: Duration = seconds(55);
/// The pause after a connection could not be accepted.
pub const ACCEPT_RETRY_PAUSE: Duration = seconds(1);

/// The idle time before a caller sends a ping, given the time-out of that ping.
pub const fn ping_interval(timeout: Duration) -> Duration {
    milliseconds(timeout.as_millis() as u64 / 2)
}

/// The longest time to detect that a frozen replica is down.
const REPLICA_DOWN_AFTER: Duration =
    ping_interval(REPLICA_PING_TIMEOUT).saturating_add(REPLICA_PING_TIMEOUT);

// Public calls

/// How long a call may take, whatever its deadline. A stream may stay unread for as long.
pub const CALL_TIMEOUT: Duration = seconds(60);
/// How long a JSON call may take, whatever its deadline.
pub const JSON_CALL_TIMEOUT: Duration = seconds(50);
/// How long the body of a refused HTTP request is read and dropped.
pub const DISCARD_TIMEOUT: Duration = seconds(2);
/// A server stops waiting up to this much before the caller's deadline, so that the caller learns
/// the cause and gets no bare time-out.
pub const DEADLINE_MARGIN: Duration = milliseconds(20);
/// How long `recommend --each` asks again for one user, while the server is busy or down.
pub const BATCH_RETRY_TIMEOUT: Duration = seconds(60);
/// How long calls may go on after a signal to stop. An open stream cannot prolong it.
pub const DRAIN_TIMEOUT: Duration = seconds(5);

// A vanished client is dropped, which frees its quota, before its calls time out.
const _: () = assert!(sum_is_below(&[MAX_CLIENT_SILENCE], CALL_TIMEOUT));
// HTTP/1 has no pings, so a client that waits for its answer is silent.
const _: () = assert!(sum_is_below(&[JSON_CALL_TIMEOUT], MAX_CLIENT_SILENCE));
// A client that answers pings in time is never dropped for silence.
const _: () =
    assert!(sum_is_below(&[CLIENT_PING_INTERVAL, CLIENT_PING_TIMEOUT], MAX_CLIENT_SILENCE));

// Calls to the stores

/// How long a replica waits for a position. Then it says that it is behind, and its caller tries
/// the next replica.
pub const REPLICA_WAIT: Duration = seconds(1);
/// While a stale replica answers, one that has failed is tried again only after this pause.
pub const REPLICA_RETRY_PAUSE: Duration = seconds(3);
/// How long a background call may take, such as a read of the change feed.
pub const STORE_CALL_TIMEOUT: Duration = seconds(10);
/// The pause before a failed call is made again.
pub const RETRY_PAUSE: Duration = milliseconds(200);
/// How often a role checks that the stores it calls are up.
pub const STORE_PROBE_INTERVAL: Duration = seconds(1);
/// How long a write waits for the lists of the users whom it removes, before it goes on without.
pub const REMOVED_LISTS_TIMEOUT: Duration = seconds(1);
/// How long a write with a new label waits for the labels in use, before it goes on without.
pub const LABELS_IN_USE_TIMEOUT: Duration = seconds(2);
/// A query service reads the labels in use again, for a write with a new label, once they are this old.
pub const LABELS_IN_USE_MAX_AGE: Duration = seconds(1);
/// How long a status report waits for each replica.
pub const REPLICA_STATUS_TIMEOUT: Duration = seconds(2);
/// How long `liverank status` waits for earlier writes, and `liverank health` for an answer.
pub const STATUS_COMMAND_TIMEOUT: Duration = seconds(5);
/// How long a health check of a starting query service waits for the stores.
pub const HEALTH_CHECK_TIMEOUT: Duration = seconds(3);
/// How long an export waits for the log to reach the position of its scores, before it picks another.
pub const SCORE_POSITION_TIMEOUT: Duration = seconds(5);

// One call is long enough to detect that a replica is down and then wait for the next one.
const _: () = assert!(sum_is_below(&[REPLICA_DOWN_AFTER, REPLICA_WAIT], STORE_CALL_TIMEOUT));
const _: () =
    assert!(sum_is_below(&[CONNECT_TIMEOUT, CONNECT_TIMEOUT, REPLICA_WAIT], STORE_CALL_TIMEOUT));
// A health check outlasts a replica that is down, and is answered before the command gives up.
const _: () = assert!(sum_is_below(&[REPLICA_STATUS_TIMEOUT], HEALTH_CHECK_TIMEOUT));
const _: () = assert!(sum_is_below(&[HEALTH_CHECK_TIMEOUT], STATUS_COMMAND_TIMEOUT));
// An export can try more than one position.
const _: () =
    assert!(sum_is_below(&[SCORE_POSITION_TIMEOUT, SCORE_POSITION_TIMEOUT], CALL_TIMEOUT));

// Holds on a position in the Social Store's window

/// A hold lapses unless it is renewed within this time.
pub const HOLD_LEASE: Duration = seconds(5);
/// The pause between two renewals of a hold.
pub const HOLD_RENEWAL_INTERVAL: Duration = seconds(1);
/// How long a renewal may take. If it fails, the reader releases its hold on every shard.
pub const HOLD_RENEWAL_TIMEOUT: Duration = milliseconds(2500);
/// How often a shard with a full window looks for holds that have lapsed.
pub const HOLD_EXPIRY_INTERVAL: Duration = milliseconds(250);

// The hold of a reader whose renewals succeed never lapses.
const _: () = assert!(sum_is_below(&[HOLD_RENEWAL_INTERVAL, HOLD_RENEWAL_TIMEOUT], HOLD_LEASE));

// The throttle on writers

/// How long the throttle waits for the ranks before it checks whether they have stalled.
pub const THROTTLE_PROBE_TIMEOUT: Duration = seconds(2);
/// If the stores respond but make no progress for this long, one more backlog of writes is admitted.
pub const THROTTLE_STALL_TIMEOUT: Duration = seconds(30);

// Within one probe, a replica can report that it is behind.
const _: () = assert!(sum_is_below(&[REPLICA_WAIT], THROTTLE_PROBE_TIMEOUT));
// A dead reader's hold lapses before the shard that it blocks counts as stalled.
const _: () = assert!(sum_is_below(&[HOLD_LEASE, HOLD_EXPIRY_INTERVAL], THROTTLE_STALL_TIMEOUT));
// A write that waits out a stall, and then the slowest append, is still answered.
const _: () = assert!(sum_is_below(
    &[
        THROTTLE_STALL_TIMEOUT,
        THROTTLE_PROBE_TIMEOUT,
        LABELS_IN_USE_TIMEOUT,
        REMOVED_LISTS_TIMEOUT,
        APPEND_TIMEOUT,
        NATS_REQUEST_TIMEOUT
    ],
    CALL_TIMEOUT
));

// The log on NATS

/// How long connecting to NATS, or one request to it, may take.
pub const NATS_REQUEST_TIMEOUT: Duration = seconds(3);
/// How often NATS is pinged. After three missed pings the client goes to another server.
pub const NATS_PING_INTERVAL: Duration = seconds(1);
/// How long an append is tried again while NATS is unavailable.
pub const APPEND_TIMEOUT: Duration = seconds(20);
/// The pause between two tries of an append.
pub const APPEND_RETRY_PAUSE: Duration = milliseconds(100);
/// How long JetStream remembers a message's id, and so drops a second copy.
pub const DUPLICATE_WINDOW: Duration = seconds(300);
/// After this much silence, a reader asks NATS whether the log has grown.
pub const LOG_SILENCE_INTERVAL: Duration = seconds(1);
/// The pause before a reader of the log connects again.
pub const LOG_READ_RETRY_PAUSE: Duration = milliseconds(300);
/// How often a Social Store checks that it can reach the log.
pub const LOG_PROBE_INTERVAL: Duration = seconds(1);
/// How long a partitioned NATS leader may report an outdated end of the log. If the log is still
/// shorter than expected after this time, it has lost entries.
pub const STALE_LEADER_TIMEOUT: Duration = seconds(20);
/// NATS deletes a consumer that has not been read for this long.
pub const CONSUMER_IDLE_TIMEOUT: Duration = seconds(30);

// The last try of an append is still recognized as a copy of the first.
const _: () = assert!(sum_is_below(&[APPEND_TIMEOUT, NATS_REQUEST_TIMEOUT], DUPLICATE_WINDOW));
// An append outlasts the change to another NATS server.
const _: () = assert!(sum_is_below(
    &[NATS_PING_INTERVAL.saturating_mul(3), NATS_REQUEST_TIMEOUT, NATS_REQUEST_TIMEOUT],
    APPEND_TIMEOUT
));
// A dead reader's hold lapses before NATS deletes the consumer of the shard that it blocks.
const _: () = assert!(sum_is_below(&[HOLD_LEASE, HOLD_EXPIRY_INTERVAL], CONSUMER_IDLE_TIMEOUT));

// The sync of a PostgreSQL table

/// How long connecting to PostgreSQL and logging in may take.
pub const DATABASE_LOGIN_TIMEOUT: Duration = seconds(15);
/// The idle time before TCP probes a connection to PostgreSQL, and between two probes.
pub const DATABASE_KEEPALIVE_IDLE: Duration = seconds(10);
/// How often a sync confirms its position, and asks for a reply.
pub const SYNC_CONFIRM_INTERVAL: Duration = seconds(1);
/// A stream that stays silent for this long is opened anew.
pub const MAX_DATABASE_SILENCE: Duration = seconds(90);
/// How often a sync measures the WAL that its slot keeps, and checks its table.
pub const SYNC_WATCH_INTERVAL: Duration = seconds(3);
/// The pause before a sync connects again doubles up to this.
pub const MAX_SYNC_RETRY_PAUSE: Duration = seconds(3);

const _: () = assert!(sum_is_below(&[SYNC_CONFIRM_INTERVAL], MAX_DATABASE_SILENCE));

// Snapshots

/// A Social Store that has been cut off from the log for this long saves what it holds.
pub const CUT_OFF_SNAPSHOT_DELAY: Duration = seconds(3);
/// How long a Social Store that was told to stop may take over a last snapshot.
pub const FINAL_SNAPSHOT_TIMEOUT: Duration = seconds(4);
/// The pause after a failed snapshot. It doubles with each further failure.
pub const SNAPSHOT_RETRY_PAUSE: Duration = seconds(5);
/// The longest such pause.
pub const MAX_SNAPSHOT_RETRY_PAUSE: Duration = seconds(120);
/// The pause before a shard tries again to load a snapshot from NATS.
pub const RESTORE_RETRY_PAUSE: Duration = seconds(1);
/// The longest delay between a snapshot and the trim of the log. The delay lets lagging replicas
/// read the entries first.
pub const MAX_TRIM_DELAY: Duration = seconds(10);
/// An upload of a snapshot that has not grown for this long is deleted.
pub const UPLOAD_IDLE_TIMEOUT: Duration = seconds(600);

// A role ends within the ten seconds that Docker allows before it kills.
const _: () = assert!(sum_is_below(&[DRAIN_TIMEOUT, FINAL_SNAPSHOT_TIMEOUT], seconds(10)));
// A replica that was blocked by a dead reader's hold can still catch up from the log.
const _: () = assert!(sum_is_below(&[HOLD_LEASE, HOLD_EXPIRY_INTERVAL], MAX_TRIM_DELAY));

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steps_that_reach_the_limit_do_not_end_before_it() {
        let verdicts =
            [2, 3, 4].map(|limit| sum_is_below(&[seconds(1), seconds(2)], seconds(limit)));
        assert_eq!(verdicts, [false, false, true]);
    }
}
