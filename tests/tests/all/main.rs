//! Descent's crates together, through their public API.

mod beside_burn;
mod checkpoint;
mod digits;
mod full_batch;
mod learner;
mod learner_rates;
mod seeded;
