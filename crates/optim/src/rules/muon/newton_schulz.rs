use crate::executor::{Matrix, MatrixEquation};

/// X ← P·X, where P = a·I + b·A + c·A² and A = X·Xᵀ.
pub(super) struct NewtonSchulz {
    pub polynomial: [f64; 3],
    pub iterations: u64,
}

/// The most iterations between two products with X. A's rounding grows twelvefold with each, which
/// after more would show in the small singular values.
const IN_A_ROW: u64 = 3;

impl MatrixEquation for NewtonSchulz {
    fn apply<M: Matrix>(&self, mut x: M) -> M {
        // The next A is P·A·P. For an oblong X, that is cheaper than going through X.
        let [rows, columns] = x.sides();
        let in_a_row = if 2 * rows.max(columns) >= 3 * rows.min(columns) {
            IN_A_ROW
        } else {
            1
        };
        let factor = |a: &M| a.polynomial(self.polynomial);
        for done in (0..self.iterations).step_by(in_a_row as usize) {
            let mut a = x.gram();
            let (mut last, mut product) = (factor(&a), None);
            for _ in 1..in_a_row.min(self.iterations - done) {
                a = last.times(&a).times(&last);
                let next = factor(&a);
                product = Some(next.times(product.as_ref().unwrap_or(&last)));
                last = next;
            }
            x = x.transformed(product.as_ref().unwrap_or(&last));
        }
        x
    }
}
