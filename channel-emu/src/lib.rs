//! The medium and the clock: geometry, fading, interference and noise.
//!
//! Pure computation that knows no protocol. [`Medium`] turns bursts into what each window hears, [`Hub`] adds
//! lock-step rounds and mail, and [`Local`] steps cores against a hub in one process.

mod air;
mod hub;
mod local;
mod medium;
mod post;
mod propagation;

pub use air::{Activity, Air, Heard};
pub use hub::{Hub, Tap, Tapped};
pub use local::Local;
pub use medium::Medium;
pub use propagation::{LinkBudget, link_budget, noise_per_sample_mw};
