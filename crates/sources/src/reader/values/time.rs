//! Parses Unix time and ISO 8601. Dates such as 01/02/2024 are refused, since they are ambiguous.

use anyhow::{Result, anyhow};
use jiff::{civil::DateTime, tz::TimeZone};
use liverank_rpc::convert::timestamp;
use prost_types::Timestamp;

const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// `None` for an empty cell.
pub(crate) fn parse(text: &str) -> Result<Option<Timestamp>> {
    (!text.is_empty()).then(|| parse_time(text)).transpose()
}

/// Reads Unix time or ISO 8601.
pub fn parse_time(text: &str) -> Result<Timestamp> {
    let nanoseconds =
        unix_nanoseconds(text).or_else(|| iso_8601_nanoseconds(text)).ok_or_else(|| {
            anyhow!(
                "the time {text:?} is neither Unix time nor ISO 8601, such as 2026-01-31T08:00:00Z"
            )
        })?;
    let time = i64::try_from(nanoseconds)
        .map_err(|_| anyhow!("the time {text:?} is outside the years 1678 to 2261"))?;
    Ok(timestamp(time))
}

/// Writes ISO 8601, in UTC.
pub(crate) fn format_time(Timestamp { seconds, nanos }: Timestamp) -> Result<String> {
    Ok(jiff::Timestamp::new(seconds, nanos)?.to_string())
}

/// The unit of `text` follows from its size: seconds, milliseconds (from 10^11), microseconds
/// (from 10^14) or nanoseconds (from 10^17).
fn unix_nanoseconds(text: &str) -> Option<i128> {
    let digits = text.strip_prefix('-').unwrap_or(text);
    let (whole, fraction) = digits.split_once(['.', ',']).unwrap_or((digits, ""));
    if !whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let whole = i128::from(whole.parse::<u64>().ok()?);
    let billionths: i128 = format!("{fraction:0<9.9}").parse().ok()?;
    let powers_of_1000 = [11, 14, 17].iter().filter(|&&power| whole >= 10_i128.pow(power)).count();
    let nanoseconds =
        (whole * NANOS_PER_SECOND + billionths) / 1000_i128.pow(powers_of_1000 as u32);
    Some(if digits.len() < text.len() { -nanoseconds } else { nanoseconds })
}

/// Without an offset it is taken as UTC.
fn iso_8601_nanoseconds(text: &str) -> Option<i128> {
    let text = text.strip_suffix(" UTC").unwrap_or(text);
    let civil = || text.parse::<DateTime>().and_then(|time| TimeZone::UTC.to_timestamp(time));
    Some(text.parse::<jiff::Timestamp>().or_else(|_| civil()).ok()?.as_nanosecond())
}

pub(crate) fn is_date(text: &str) -> bool {
    text.contains('-') && iso_8601_nanoseconds(text).is_some()
}

/// Whether it is a Unix time from 2001 to 2100. Many ids are in that range, so this is weak evidence.
pub(crate) fn is_recent_unix_time(text: &str) -> bool {
    unix_nanoseconds(text)
        .is_some_and(|time| (1_000_000_000..4_100_000_000).contains(&(time / NANOS_PER_SECOND)))
}
