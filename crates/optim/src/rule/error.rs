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

    /// An option does not go with the others, or with the model.
    #[error("option `{option}` cannot be used: {reason}")]
    #[non_exhaustive]
    Unsuitable {
        /// The option's name.
        option: &'static str,
        /// Why not.
        reason: String,
    },

    /// A [`Rule`](crate::Rule) has a name that a record cannot hold.
    #[error("the rule `{kind}` cannot use the name {name:?}: {reason}")]
    #[non_exhaustive]
    BadName {
        /// The rule's own name.
        kind: &'static str,
        /// That name, or one of a slot or a scalar.
        name: &'static str,
        /// Why not.
        reason: &'static str,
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

impl OptimizerError {
    /// For [`Rule::check`](crate::Rule::check). `allowed` ends the sentence "… but must be".
    pub fn out_of_range(option: &'static str, value: f64, allowed: impl Into<String>) -> Self {
        Self::OutOfRange {
            option,
            value,
            allowed: allowed.into(),
        }
    }

    pub(crate) fn unsuitable(option: &'static str, reason: impl Into<String>) -> Self {
        Self::Unsuitable {
            option,
            reason: reason.into(),
        }
    }
}

#[track_caller]
pub(crate) fn or_panic<T>(result: Result<T, OptimizerError>) -> T {
    match result {
        Ok(value) => value,
        Err(error) => panic!("{error}"),
    }
}
