//! The formats that list nodes and edges apart.

pub(super) mod gml;
pub(super) mod pajek;
pub(super) mod xml;
