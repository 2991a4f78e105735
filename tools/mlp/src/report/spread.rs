//! The range of a figure over seeds.

pub struct Spread {
    pub low: f64,
    pub mean: f64,
    pub high: f64,
}

impl Spread {
    pub fn width(&self) -> f64 {
        self.high - self.low
    }

    pub fn of(values: Vec<f64>) -> Option<Self> {
        Some(Self {
            low: values.iter().copied().reduce(f64::min)?,
            mean: values.iter().sum::<f64>() / values.len() as f64,
            high: values.into_iter().reduce(f64::max)?,
        })
    }
}
