//! Reads the weight in a cell.

use anyhow::{Result, anyhow, ensure};

use super::null::is_null_word;

/// `None` for an empty cell or NULL. A comma may stand for the decimal point, unless it could as well set off
/// thousands.
pub(crate) fn parse(text: &str) -> Result<Option<f64>> {
    if text.is_empty() || (is_null_word(text) && text.parse::<f64>().is_err()) {
        return Ok(None);
    }
    let number =
        text.replace(',', ".").parse().map_err(|_| anyhow!("the weight {text:?} is no number"))?;
    let is_ambiguous = text.split_once(',').is_some_and(|(whole, fraction)| {
        fraction.len() == 3 && (1..=3).contains(&whole.len()) && whole != "0"
    });
    ensure!(!is_ambiguous, "the weight {text:?} is ambiguous; write it without a comma");
    Ok(Some(number))
}
