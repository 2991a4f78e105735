use descent_optim::{Real, Rule, Slot, Step};

/// Yogi: Adam whose v changes by a share of g², however far it is from g². Zaheer et al.,
/// *Adaptive Methods for Nonconvex Optimization*, 2018, algorithm 2.
#[derive(Clone, Copy)]
pub struct Yogi {
    pub beta_1: f64,
    pub beta_2: f64,
    pub epsilon: f64,
}

impl Rule<2> for Yogi {
    const KIND: &str = "yogi";
    const SLOTS: [Slot; 2] = [Slot::signed("mean"), Slot::square("mean_square")];

    type Coefficients = f64;

    fn coefficients(&self, step: &mut Step) -> f64 {
        step.lr
    }

    #[inline(always)]
    fn update<T: Real>(&self, lr: f64, _x: T, g: T, [m, v]: &mut [T; 2]) -> T {
        let square = g * g;
        *m = m.averaged_with(g, self.beta_1);
        *v = *v - (*v - square).sign() * square * (1.0 - self.beta_2);
        *m / (v.sqrt() + self.epsilon) * -lr
    }
}
