use burn::tensor::DType;

/// The root of a `sum` of squares that were taken in `dtype`. Where they left its range,
/// `scaled_squares` adds them up again with each value times a factor.
pub(super) fn root(sum: f64, dtype: DType, scaled_squares: impl FnOnce(f64) -> f64) -> f64 {
    let (least, exponent) = match dtype {
        DType::F64 => (1e-250, 600),
        _ => (1e-20, 80),
    };
    let scale = match sum {
        f64::INFINITY => 2_f64.powi(-exponent),
        _ if sum < least => 2_f64.powi(exponent),
        _ => return sum.sqrt(),
    };
    scaled_squares(scale).sqrt() / scale
}

/// The same for a `sum` that was taken in f64, whose range only the squares of f64 values can leave.
#[cfg(any(feature = "flex", feature = "ndarray"))]
pub(super) fn root_of_wide(sum: f64, of_f64: bool, scaled_squares: impl FnOnce(f64) -> f64) -> f64 {
    match of_f64 {
        true => root(sum, DType::F64, scaled_squares),
        false => sum.sqrt(),
    }
}
