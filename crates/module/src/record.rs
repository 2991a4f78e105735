//! The keys in the records of Descent's optimizers that a checkpoint reads too. Each follows a parameter's id.

/// The version of the record's format. Only Descent's optimizers write it.
pub const FORMAT_KEY: &str = "descent_format";

/// Comes before the name of the optimizer.
pub const KIND_PREFIX: &str = "kind.";

/// The average of the weights.
pub const AVERAGE_KEY: &str = "average";

/// The number of steps that are in that average.
pub const AVERAGED_STEPS_KEY: &str = "averaged_steps";

/// Comes before the name of a tensor that the optimizer can derive where saved state lacks it. Such a key is
/// written only [on a stand-in](crate::on_stand_in).
pub const DERIVED_PREFIX: &str = "derived.";
