/// Why an optimizer could not be built from its options.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum OptimizerError {
    /// An option lies outside its range.
    #[error("option `{option}` is {value:?}, but must be {allowed}")]
    #[non_exhaustive]
    OutOfRange {
        /// The option's name.
        option: &'static str,
        /// The value that it was given.
        value: f64,
        /// The values that it may have.
        allowed: String,
    },

    /// An option of one of Burn's optimizers has no equivalent here.
    #[error("Burn's option `{option}` cannot be converted: {reason}")]
    #[non_exhaustive]
    NoEquivalent {
        /// The option's name.
        option: String,
        /// Why not.
        reason: &'static str,
    },

    /// No optimizer has this name.
    #[error("unknown optimizer `{name}`, expected one of: {}", known.join(", "))]
    #[non_exhaustive]
    UnknownKind {
        /// The name that was given.
        name: String,
        /// The names of all optimizers.
        known: Vec<&'static str>,
    },
}
