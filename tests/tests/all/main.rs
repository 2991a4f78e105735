//! Descent's crates together, through their public API.

mod architectures;
mod beside_burn;
mod checkpoint;
mod devices;
mod digits;
mod full_batch;
mod learner;
mod learner_rates;
mod seeded;
