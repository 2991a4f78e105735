//! The values that an option may take.

use super::OptimizerError;

pub(crate) struct Range {
    contains: fn(f64) -> bool,
    description: &'static str,
}

/// Options are applied in the parameter's precision, so each has to fit an `f32`.
const LARGEST: f64 = f32::MAX as f64;

pub(crate) const DECAY: Range = Range {
    contains: |value| (0.0..1.0).contains(&value),
    description: "in [0, 1)",
};

pub(crate) const OPEN_FRACTION: Range = Range {
    contains: |value| value > 0.0 && value < 1.0,
    description: "in (0, 1)",
};

pub(crate) const GROWTH: Range = Range {
    contains: |value| value > 1.0 && value <= LARGEST,
    description: "finite and greater than 1",
};

pub(crate) const NEGATIVE: Range = Range {
    contains: |value| (-LARGEST..0.0).contains(&value),
    description: "finite and less than 0",
};

/// Each takes several matrix products, and five are usual.
pub(crate) const ITERATIONS: Range = Range {
    contains: |value| value <= 100.0,
    description: "at most 100",
};

pub(crate) const FRACTION: Range = Range {
    contains: |value| (0.0..=1.0).contains(&value),
    description: "in [0, 1]",
};

pub(crate) const NON_NEGATIVE: Range = Range {
    contains: |value| (0.0..=LARGEST).contains(&value),
    description: "finite and at least 0",
};

pub(crate) const POSITIVE: Range = Range {
    contains: |value| value > 0.0 && value <= LARGEST,
    description: "finite and greater than 0",
};

/// An ε that is zero in `f32` turns a zero gradient into 0/0.
pub(crate) const EPSILON: Range = Range {
    contains: |value| (1e-37..=LARGEST).contains(&value),
    description: "finite and greater than 0 (at least 1e-37)",
};

pub(crate) const COUNT: Range = Range {
    contains: |value| value >= 1.0,
    description: "at least 1",
};

impl Range {
    pub fn check(&self, option: &'static str, value: impl Numeric) -> Result<(), OptimizerError> {
        match value.number() {
            Some(value) if !(self.contains)(value) => Err(OptimizerError::out_of_range(
                option,
                value,
                self.description,
            )),
            _ => Ok(()),
        }
    }
}

/// The type of an option that has a range.
pub(crate) trait Numeric {
    /// `None` if the option is not set.
    fn number(self) -> Option<f64>;
}

impl Numeric for f64 {
    fn number(self) -> Option<f64> {
        Some(self)
    }
}

impl Numeric for Option<f64> {
    fn number(self) -> Option<f64> {
        self
    }
}

impl Numeric for u64 {
    fn number(self) -> Option<f64> {
        Some(self as f64)
    }
}

impl Numeric for Option<u64> {
    fn number(self) -> Option<f64> {
        self.map(|count| count as f64)
    }
}
