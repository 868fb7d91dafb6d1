//! Parses Unix time and dates. A date such as 01/02/2024 is read only if the order of its parts is known.

use anyhow::{Result, anyhow, bail};
use jiff::{civil::DateTime, fmt::strtime, tz::TimeZone};
use liverank_rpc::convert::timestamp;
use prost_types::Timestamp;

use super::null::is_null_word;
use crate::reader::table::cells::is_digits;

const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// Dates with the month's name, as mail, HTTP, Twitter, `date` and people write them.
const NAMED_MONTH_FORMATS: [&str; 11] = [
    "%a, %d %b %Y %H:%M:%S %z",
    "%a, %d %b %Y %H:%M:%S GMT",
    "%a %b %d %H:%M:%S %z %Y",
    "%a %b %e %H:%M:%S UTC %Y",
    "%a %b %e %H:%M:%S %Y",
    "%d %b %Y %H:%M:%S",
    "%d %b %Y",
    "%d %B %Y",
    "%d-%b-%Y",
    "%b %d, %Y",
    "%B %d, %Y",
];

/// What comes first in a date that ends with its year.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum DateOrder {
    /// 31/01/2026
    Dmy,
    /// 01/31/2026
    Mdy,
}

impl DateOrder {
    /// The order that some of `dates` show, if none shows the other.
    pub(crate) fn shown_by<'a>(dates: impl Iterator<Item = &'a str> + Clone) -> Option<Self> {
        let fits = |text, order| other_date_nanoseconds(text, Some(order)).is_some();
        let shows =
            |order, other| dates.clone().any(|text| fits(text, order) && !fits(text, other));
        match (shows(Self::Dmy, Self::Mdy), shows(Self::Mdy, Self::Dmy)) {
            (true, false) => Some(Self::Dmy),
            (false, true) => Some(Self::Mdy),
            _ => None,
        }
    }
}

/// Reads the time in a cell. `None` if it is empty or says NULL.
pub(crate) fn parse(text: &str, order: Option<DateOrder>) -> Result<Option<Timestamp>> {
    if text.is_empty() || is_null_word(text) {
        return Ok(None);
    }
    let nanoseconds = unix_nanoseconds(text)
        .or_else(|| iso_8601_nanoseconds(text))
        .or_else(|| other_date_nanoseconds(text, order));
    if nanoseconds.is_none() && is_date(text) {
        bail!(
            "the time {text:?} may have its day or its month first; pass --date-order dmy or mdy"
        );
    }
    to_timestamp(text, nanoseconds).map(Some)
}

/// Reads Unix time or ISO 8601.
pub fn parse_time(text: &str) -> Result<Timestamp> {
    to_timestamp(text, unix_nanoseconds(text).or_else(|| iso_8601_nanoseconds(text)))
}

fn to_timestamp(text: &str, nanoseconds: Option<i128>) -> Result<Timestamp> {
    let nanoseconds = nanoseconds.ok_or_else(|| {
        anyhow!("the time {text:?} is neither Unix time nor ISO 8601, such as 2026-01-31T08:00:00Z")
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

fn other_date_nanoseconds(text: &str, order: Option<DateOrder>) -> Option<i128> {
    if let Some(iso) = rewrite_as_iso_8601(text, order) {
        return iso_8601_nanoseconds(&iso);
    }
    let parsed = NAMED_MONTH_FORMATS.iter().find_map(|format| strtime::parse(format, text).ok())?;
    let civil = || TimeZone::UTC.to_timestamp(parsed.to_datetime()?);
    Some(parsed.to_timestamp().or_else(|_| civil()).ok()?.as_nanosecond())
}

/// Rewrites a date in numbers, such as `2026/1/5 9:30 PM +0900`.
fn rewrite_as_iso_8601(text: &str, order: Option<DateOrder>) -> Option<String> {
    let mut words = text.split_whitespace().peekable();
    let date = words.next()?.trim_end_matches(',');
    let parts: Vec<_> = date.split(['/', '.', '-']).collect();
    let order = order.or(date.contains('.').then_some(DateOrder::Dmy));
    let (year, month, day) = match (&parts[..], order) {
        _ if !parts.iter().all(|part| is_digits(part)) => return None,
        (&[year, month, day], _) if year.len() == 4 => (year, month, day),
        (&[day, month, year], Some(DateOrder::Dmy)) => (year, month, day),
        (&[month, day, year], Some(DateOrder::Mdy)) => (year, month, day),
        _ => return None,
    };
    let (hour, rest_of_clock) = words.next().unwrap_or("0:00").split_once(':')?;
    let mut hour: u8 = hour.parse().ok()?;
    if let Some(half) = words.next_if(|word| matches!(*word, "AM" | "PM" | "am" | "pm")) {
        hour = hour % 12 + if half.eq_ignore_ascii_case("pm") { 12 } else { 0 };
    }
    // After an offset, the name of the zone adds nothing.
    let offset = match words.next() {
        None | Some("UTC" | "GMT" | "Z") => "",
        Some(offset) => Some(offset).filter(|offset| offset.starts_with(['+', '-']))?,
    };
    (year.len() == 4)
        .then(|| format!("{year}-{month:0>2}-{day:0>2}T{hour:02}:{rest_of_clock}{offset}"))
}

/// Whether it is a date, in whichever order.
pub(crate) fn is_date(text: &str) -> bool {
    let fits = |order| other_date_nanoseconds(text, Some(order)).is_some();
    !is_digits(text)
        && ((text.contains('-') && iso_8601_nanoseconds(text).is_some())
            || fits(DateOrder::Dmy)
            || fits(DateOrder::Mdy))
}

/// Whether it is a Unix time from 2001 to 2100. Many ids are in that range, so this is weak evidence.
pub(crate) fn is_recent_unix_time(text: &str) -> bool {
    unix_nanoseconds(text)
        .is_some_and(|time| (1_000_000_000..4_100_000_000).contains(&(time / NANOS_PER_SECOND)))
}
