//! The paper's experiments and the fitting of the blend, on the product's own walk and query code. Each
//! is a method of [`Study`], gives [`Findings`], and depends on nothing but the graph and the seed.
//!
//! This crate is a part of the `liverank` binary and offers no API of its own.

mod accuracy;
mod arrivals;
mod audit;
mod baselines;
mod chart;
mod fetches;
mod findings;
mod generate;
mod half_lives;
mod history;
mod holdout;
mod link_prediction;
mod power_law;
mod precision;
mod recommender;
mod softmax;
mod statistics;
mod study;
mod tune;
mod update_cost;

pub use self::{
    audit::AuditErrors,
    chart::{Chart, Scale, svg},
    findings::{Cell, Findings, Table},
    generate::power_law_edges,
    history::{GraphEvent, History},
    study::{ExactTop, Study, typical_users},
    tune::{MIN_TUNING_USERS, Tuning},
};
