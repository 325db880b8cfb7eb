//! The medium and the clock: geometry, fading, interference and noise.
//!
//! It knows no protocol. [`Medium`] turns bursts into what each window hears, [`Hub`] adds
//! lock-step rounds and mail, and [`Local`] steps cores against a hub in one process. [`Link`] is a single
//! link through the same medium, for link-level experiments. All of that is pure computation; [`server`] puts a
//! hub behind a socket.

mod air;
mod budget;
mod detail;
mod hub;
mod interferer;
mod link;
mod links;
mod local;
mod medium;
mod motion;
mod path;
mod plain;
mod post;
mod profile;
mod propagation;
mod receiver;
mod scene;
pub mod server;
mod station;
mod taps;

pub use air::{Activity, Air, Heard};
pub use budget::{Budgets, Reach};
pub use hub::{Hub, Tap, Tapped};
pub use link::{Link, LinkSetup};
pub use local::Local;
pub use medium::Medium;
pub use plain::{plain_radio, plain_world};
pub use propagation::{LinkBudget, link_budget, noise_per_sample_mw};
