//! What decides whom the product may show: users' labels, filters on them, and hides and blocks.

use std::{ops::Deref, sync::Arc};

use crate::{Reason, Result};

/// The longest label, in bytes of UTF-8.
const MAX_LABEL_BYTES: usize = 64;
/// The most labels of one user.
pub const MAX_USER_LABELS: usize = 64;
/// The most distinct labels that users may have at one time.
pub const MAX_DISTINCT_LABELS: usize = 1 << 16;

/// A tag on a user, such as `lang:fi` or `suspended`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Label(Arc<str>);

impl Label {
    /// Refuses a text that is empty, too long or holds a control character.
    pub fn new(text: &str) -> Result<Self> {
        let message = if text.is_empty() {
            "the label is empty".to_owned()
        } else if text.len() > MAX_LABEL_BYTES {
            format!("the label has {} bytes; the maximum is {MAX_LABEL_BYTES}", text.len())
        } else if let Some(control) = text.chars().find(|c| c.is_control()) {
            format!("the label holds the control character U+{:04X}", u32::from(control))
        } else {
            return Ok(Self(text.into()));
        };
        Err(Reason::InvalidArgument.because(message))
    }

    /// The label of each of `texts`. An error names its place in `field`.
    pub fn each_of(field: &str, texts: &[String]) -> Result<Vec<Self>> {
        let label = |(i, text): (_, &String)| {
            Self::new(text).map_err(|error| error.at(format_args!("{field}[{i}]")))
        };
        texts.iter().enumerate().map(label).collect()
    }

    /// The inverse of [`Label::each_of`].
    pub fn texts(labels: &[Self]) -> Vec<String> {
        labels.iter().map(|label| label.to_string()).collect()
    }
}

impl Deref for Label {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

/// The labels of one user, in byte order and each once. Sets compare as those lists do.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct LabelSet(Arc<[Label]>);

impl FromIterator<Label> for LabelSet {
    fn from_iter<I: IntoIterator<Item = Label>>(labels: I) -> Self {
        let mut labels: Vec<_> = labels.into_iter().collect();
        labels.sort_unstable();
        labels.dedup();
        Self(labels.into())
    }
}

impl Deref for LabelSet {
    type Target = [Label];

    fn deref(&self) -> &[Label] {
        &self.0
    }
}

/// A user passes if all three parts hold. An empty part holds.
#[derive(Clone, Debug, Default)]
pub struct LabelFilter {
    /// They have each of these.
    pub all_of: Vec<Label>,
    /// They have at least one of these.
    pub any_of: Vec<Label>,
    /// They have none of these.
    pub none_of: Vec<Label>,
}

impl LabelFilter {
    /// Whether it names no label, so that everyone passes.
    pub fn is_empty(&self) -> bool {
        self.all_of.is_empty() && self.any_of.is_empty() && self.none_of.is_empty()
    }
}

/// A way for one user to keep another out of recommendations. It is given as an [`crate::Edge`] from
/// the one to the other, but is no edge of the graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Restriction {
    /// The other is not shown to the user.
    Hide,
    /// Neither is shown to the other.
    Block,
}

impl Restriction {
    /// Both, indexed by their discriminants.
    pub const BOTH: [Self; 2] = [Self::Hide, Self::Block];
}

/// Whether a user may be shown to some seeds, and if not, why.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Verdict {
    /// They may.
    Shown,
    /// They do not pass the filter.
    FilteredOut,
    /// They pass it, but are not in the graph, or a hide or a block stands between them and a seed.
    #[default]
    Restricted,
}
