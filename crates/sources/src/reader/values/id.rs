//! Reads an id. A bare cell may mean something else than its text: `NULL` for no user, or `2.0` for
//! the user `2`. The other ids of the sample tell which.

use anyhow::{Context, Result, bail, ensure};
use liverank_model::check_id;

use super::null::{is_null_mark, is_null_word};
use crate::reader::{
    options::ReadOptions,
    table::cells::{Cell, CellKind, is_digits},
};

/// From here on, a 64-bit float does not hold every whole number.
pub(crate) const F64_EXACT_BELOW: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;

/// The number in `2.0`, in R's `1e+05` or in NumPy's `2.000e+00`. A spreadsheet's `1.23E+11` is
/// rounded, and does not count.
fn whole_float(text: &str) -> Option<f64> {
    let (mantissa, exponent) = text.split_once("e+").map_or((text, None), |(m, e)| (m, Some(e)));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = whole.strip_prefix('-').unwrap_or(whole);
    let has_form = is_digits(digits)
        && (digits == "0" || !digits.starts_with('0'))
        && exponent.map_or(is_digits(fraction) && fraction.trim_matches('0').is_empty(), is_digits);
    let value: f64 = has_form.then(|| text.parse().ok())??;
    (value.fract() == 0.0 && (exponent.is_none() || value.abs() < F64_EXACT_BELOW)).then_some(value)
}

/// Whether the reader might take the bare `text` for something else than that id.
pub(crate) fn may_be_misread(text: &str) -> bool {
    is_null_word(text) || whole_float(text).is_some()
}

/// Refuses the ends of an edge that a server would refuse.
pub(crate) fn check_ends(follower: &str, followee: &str) -> Result<()> {
    check_id(follower).context("the follower")?;
    check_id(followee).context("the followee")?;
    Ok(())
}

/// How the bare cells of one table are read.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct IdRules {
    /// Every cell stands for itself.
    is_literal: bool,
    /// `2.0` is `2`.
    has_floats_for_numbers: bool,
    /// `NULL` is no user. If this is false, it may also be a name, and is refused.
    has_null_words: bool,
    /// An empty cell is no user. If this is false, it is an error.
    has_empty_cells: bool,
}

impl IdRules {
    pub(crate) fn literal(options: &ReadOptions) -> Self {
        Self { is_literal: true, has_empty_cells: options.skip_missing, ..Self::default() }
    }

    /// Judges by the ids of the sample.
    pub(crate) fn judge(sample: &[&Cell], options: &ReadOptions) -> Self {
        let mut ids = sample.to_vec();
        ids.retain(|id| !id.text.is_empty() && !is_null_word(&id.text));
        let bare_float = |id: &Cell| whole_float(&id.text).filter(|_| id.kind == CellKind::Bare);
        let is_number =
            |id: &&Cell| is_digits(id.text.trim_start_matches('-')) || bare_float(id).is_some();
        let are_numbers = !ids.is_empty() && ids.iter().all(is_number);
        let are_quoted = !ids.is_empty() && ids.iter().all(|id| id.is_literal());
        let floats: Vec<_> =
            ids.iter().filter_map(|id| bare_float(id)).map(|float| float.to_string()).collect();
        let has_both_spellings = ids.iter().any(|id| floats.contains(&id.text));
        Self {
            is_literal: false,
            has_floats_for_numbers: are_numbers || has_both_spellings,
            has_null_words: options.skip_missing || are_numbers || are_quoted,
            // pandas turns a column of whole numbers into floats because it has empty cells.
            has_empty_cells: options.skip_missing || (are_numbers && !floats.is_empty()),
        }
    }

    /// `None` if the cell names no user.
    pub(crate) fn read(self, Cell { text, kind }: Cell) -> Result<Option<String>> {
        match kind {
            CellKind::Null => return Ok(None),
            CellKind::List => bail!("{text} is a list, and no id"),
            CellKind::NoId => bail!(
                "{text} is no id: an id is text or a whole number with all its digits; export that column as text"
            ),
            _ if text.is_empty() => {
                ensure!(
                    self.has_empty_cells,
                    "the id is empty; to leave such edges out, pass --skip-missing"
                );
                return Ok(None);
            }
            CellKind::Bare if !self.is_literal && !is_digits(&text) => {}
            CellKind::Bare | CellKind::Literal => return Ok(Some(text)),
        }
        if is_null_word(&text) {
            ensure!(
                self.has_null_words || is_null_mark(&text),
                "{text} may be an id or a missing value; pass --literal-ids or --skip-missing"
            );
            return Ok(None);
        }
        if self.has_floats_for_numbers
            && let Some(number) = whole_float(&text)
        {
            ensure!(
                number.abs() < F64_EXACT_BELOW,
                "{text} has lost digits as a floating-point number; export that column as text, or pass --literal-ids"
            );
            return Ok(Some(number.to_string()));
        }
        Ok(Some(text))
    }
}
