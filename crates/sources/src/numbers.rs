//! Numbers in messages for people.

/// The number with thousands separators: 1,234,567.
pub fn count(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// The number with its noun: "1 row", or "2 rows".
pub fn plural(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}
