//! The characters that can separate columns.

/// What separates columns. Detection prefers the earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[repr(u8)]
pub enum Delimiter {
    #[value(alias = "\t")]
    Tab = b'\t',
    #[value(alias = "|")]
    Pipe = b'|',
    #[value(alias = ";")]
    Semicolon = b';',
    #[value(alias = ",")]
    Comma = b',',
    #[value(alias = " ")]
    Space = b' ',
}

impl Delimiter {
    /// As in "split by tabs".
    pub(super) fn plural_name(self) -> &'static str {
        match self {
            Self::Tab => "tabs",
            Self::Pipe => "|",
            Self::Semicolon => "semicolons",
            Self::Comma => "commas",
            Self::Space => "spaces",
        }
    }
}
