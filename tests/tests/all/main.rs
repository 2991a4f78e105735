//! Descent's crates together, through their public API.

mod beside_burn;
mod checkpoint;
mod learner;
mod learner_rates;
