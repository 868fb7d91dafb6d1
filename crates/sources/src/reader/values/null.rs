//! The words that programs write for a missing value.

/// Whether it is a mark for a missing value that nobody has as a name.
pub(crate) fn is_null_mark(text: &str) -> bool {
    matches!(text, "\\N" | "<NA>" | "#N/A" | "(null)" | "<null>" | "[NULL]")
}

/// Whether some program writes this for a missing value.
pub(crate) fn is_null_word(text: &str) -> bool {
    is_null_mark(text)
        || matches!(
            text,
            "NULL" | "null" | "NA" | "N/A" | "n/a" | "NaN" | "nan" | "NaT" | "None" | "undefined"
        )
}
