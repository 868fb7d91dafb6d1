//! The flags that filter a list by labels. `top` and `recommend` share them.

use liverank_rpc::v1::LabelFilter;

#[derive(clap::Args)]
pub(super) struct FilterOptions {
    /// Keep only users who have this label; may be repeated, and then they need each
    #[arg(long, value_name = "LABEL")]
    label: Vec<String>,
    /// Keep only users who have at least one of the labels that are given with this flag
    #[arg(long, value_name = "LABEL")]
    any_label: Vec<String>,
    /// Leave out the users who have this label; may be repeated
    #[arg(long, value_name = "LABEL")]
    without_label: Vec<String>,
}

impl FilterOptions {
    /// `None` without any flag.
    pub(super) fn filter(&self) -> Option<LabelFilter> {
        let filter = LabelFilter {
            all_of: self.label.clone(),
            any_of: self.any_label.clone(),
            none_of: self.without_label.clone(),
        };
        (filter != LabelFilter::default()).then_some(filter)
    }
}
