use std::ops::Mul;

/// What a gradient is multiplied by.
#[derive(Clone, Copy)]
pub(super) enum Factor {
    One,
    Plain(f64),
    /// The root of a factor that is too small for an f32.
    Twice(f64),
}

impl Factor {
    pub fn new(factor: f64) -> Self {
        match factor {
            1.0 => Self::One,
            tiny if tiny < f32::MIN_POSITIVE.into() => Self::Twice(tiny.sqrt()),
            plain => Self::Plain(plain),
        }
    }

    /// Multiplies by 1 too, so that a GPU needs no second kernel for the steps that are not clipped.
    #[cfg(feature = "cubecl")]
    pub fn steady(self) -> Self {
        match self {
            Self::One => Self::Plain(1.0),
            other => other,
        }
    }

    #[inline(always)]
    pub fn applied_to<T: Mul<f64, Output = T>>(self, g: T) -> T {
        match self {
            Self::One => g,
            Self::Plain(factor) => g * factor,
            Self::Twice(root) => g * root * root,
        }
    }
}
