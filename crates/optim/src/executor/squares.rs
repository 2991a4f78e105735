use burn::tensor::DType;

/// A smaller sum of f32 squares may have lost some of them.
pub(super) const F32_LEAST: f64 = 1e-20;

/// Brings such values into the range of f32 squares, as its inverse does for those that overflow.
pub(super) const F32_STRETCH: f64 = (1_u128 << 80) as f64;

/// If a `sum` of squares that were taken in `dtype` left its range, what to multiply each value by.
pub(super) fn better_scale(sum: f64, dtype: DType) -> Option<f64> {
    let (least, stretch) = match dtype {
        DType::F64 => (1e-250, 2_f64.powi(600)),
        _ => (F32_LEAST, F32_STRETCH),
    };
    match sum {
        f64::INFINITY => Some(stretch.recip()),
        _ => (sum < least).then_some(stretch),
    }
}

/// The root of a `sum` that was taken in f64, whose range only the squares of f64 values can leave. Then
/// `scaled_squares` adds them up again with each value times a factor.
pub(super) fn root_of_wide(sum: f64, of_f64: bool, scaled_squares: impl FnOnce(f64) -> f64) -> f64 {
    match of_f64.then(|| better_scale(sum, DType::F64)).flatten() {
        Some(scale) => scaled_squares(scale).sqrt() / scale,
        None => sum.sqrt(),
    }
}
