//! Descent's crates together, through their public API.

mod architectures;
mod averaged;
mod beside_burn;
mod checkpoint;
mod devices;
mod digits;
mod full_batch;
mod grouped;
mod learner;
mod learner_rates;
mod loss_scaling;
mod seeded;
mod zoo;
