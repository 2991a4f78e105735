/// Why a schedule could not be built from its options.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ScheduleError {
    /// An option lies outside its range, or does not go with another.
    #[error("option `{option}` of `{kind}` is {value}, but must be {allowed}")]
    #[non_exhaustive]
    OutOfRange {
        /// The kind of schedule, which may be one inside another.
        kind: &'static str,
        /// The option's name.
        option: &'static str,
        /// The value that it was given.
        value: String,
        /// The values that it may have.
        allowed: String,
    },

    /// Schedules are nested deeper than [`MAX_DEPTH`](crate::ScheduleConfig::MAX_DEPTH).
    #[error("option `{option}` of `{kind}` nests schedules past the depth limit of {limit}")]
    #[non_exhaustive]
    TooDeep {
        /// The kind of schedule at the limit.
        kind: &'static str,
        /// Its option that holds one schedule more.
        option: &'static str,
        /// The greatest depth allowed.
        limit: usize,
    },
}

/// Burn's own schedulers return a `String`, so code written for them can keep its `?`.
impl From<ScheduleError> for String {
    fn from(error: ScheduleError) -> Self {
        error.to_string()
    }
}
