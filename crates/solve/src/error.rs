/// Input that no run can start from. How a run ended is a [`Stop`](crate::Stop), not an error.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SolveError {
    /// An option lies outside its range.
    #[error("option `{option}` is {value:?}, but must be {allowed}")]
    #[non_exhaustive]
    OutOfRange {
        /// The option's name.
        option: &'static str,
        /// The value that it was given.
        value: f64,
        /// The values that it may have.
        allowed: &'static str,
    },

    /// Two sizes that must agree do not.
    #[error("{what} has {found} elements, but must have {expected}")]
    #[non_exhaustive]
    SizeMismatch {
        /// The input at fault.
        what: &'static str,
        /// The size that it needs.
        expected: usize,
        /// The size that it has.
        found: usize,
    },

    /// There is nothing to solve for.
    #[error("the problem has no variables")]
    Empty,

    /// An input holds a NaN or an infinity.
    #[error("{0} is not finite")]
    NotFinite(&'static str),

    /// A matrix, or a closure that multiplies, is not symmetric.
    #[error("{0} is not symmetric")]
    NotSymmetric(&'static str),

    /// A matrix has an eigenvalue that is zero or negative.
    #[error("{0} is not positive definite")]
    NotPositiveDefinite(&'static str),

    /// The problem has more than [`MAX_DENSE_SIZE`](crate::MAX_DENSE_SIZE) variables.
    #[error(
        "a dense method takes at most {limit} variables, not {size}; use conjugate gradient (CG) or L-BFGS, which need no matrix"
    )]
    #[non_exhaustive]
    TooLarge {
        /// The number of variables.
        size: usize,
        /// The most that are allowed.
        limit: usize,
    },
}

pub(crate) type Result<T, E = SolveError> = std::result::Result<T, E>;

/// The values that an option may take, and those in words.
pub(crate) struct Range(fn(f64) -> bool, &'static str);

pub(crate) const NON_NEGATIVE: Range =
    Range(|v| v.is_finite() && v >= 0.0, "finite and at least 0");
pub(crate) const POSITIVE: Range = Range(|v| v.is_finite() && v > 0.0, "finite and greater than 0");
pub(crate) const FRACTION: Range = Range(|v| (0.0..=1.0).contains(&v), "in [0, 1]");
pub(crate) const BELOW_ONE: Range = Range(|v| (0.0..1.0).contains(&v), "in [0, 1)");
pub(crate) const PROPER_FRACTION: Range = Range(|v| v > 0.0 && v < 1.0, "in (0, 1)");

impl Range {
    pub fn check(self, option: &'static str, value: f64) -> Result<()> {
        require(
            self.0(value),
            SolveError::OutOfRange {
                option,
                value,
                allowed: self.1,
            },
        )
    }
}

pub(crate) fn require(holds: bool, error: SolveError) -> Result<()> {
    if holds { Ok(()) } else { Err(error) }
}

/// Checks that `values` are finite and, where a size is known, of that size.
pub(crate) fn check_vector(what: &'static str, values: &[f64], size: Option<usize>) -> Result<()> {
    check_size(what, values.len(), size)?;
    require(!values.is_empty(), SolveError::Empty)?;
    require(
        crate::vector::is_finite(values),
        SolveError::NotFinite(what),
    )
}

pub(crate) fn check_size(what: &'static str, found: usize, expected: Option<usize>) -> Result<()> {
    let expected = expected.unwrap_or(found);
    require(
        found == expected,
        SolveError::SizeMismatch {
            what,
            expected,
            found,
        },
    )
}
