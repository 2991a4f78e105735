/// Whether at most one axis is longer than 1, as in a class token or a layer scale.
pub fn is_vector(shape: &[usize]) -> bool {
    shape.iter().filter(|&&len| len > 1).count() <= 1
}
