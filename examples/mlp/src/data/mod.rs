//! Labelled examples, and their way into batches.

pub mod census;
pub mod mnist;
mod table;

use burn::prelude::*;

pub struct Dataset {
    /// What the figures measured on it are headed with.
    pub title: String,
    pub credit: Option<&'static str>,
    pub classes: usize,
    pub train: Examples,
    pub test: Examples,
}

pub struct Examples {
    /// The network's number of inputs.
    pub width: usize,
    inputs: Inputs,
    labels: Vec<u16>,
}

/// Inputs stay in their compact form, and are expanded one batch at a time.
enum Inputs {
    Pixels(Vec<u8>),
    /// For each row, `per_row` pairs of an input and its value. The other inputs are zero.
    Sparse {
        entries: Vec<(u32, f32)>,
        per_row: usize,
    },
}

pub struct Batch {
    pub inputs: Tensor<2>,
    pub labels: Tensor<1, Int>,
}

impl Examples {
    pub fn len(&self) -> usize {
        self.labels.len()
    }

    pub fn batch(&self, rows: &[usize], device: &Device) -> Batch {
        let mut inputs = vec![0.0_f32; rows.len() * self.width];
        for (&row, target) in rows.iter().zip(inputs.chunks_exact_mut(self.width)) {
            match &self.inputs {
                Inputs::Pixels(pixels) => {
                    for (input, &pixel) in target.iter_mut().zip(&pixels[row * self.width..]) {
                        *input = mnist::standardize(pixel);
                    }
                }
                Inputs::Sparse { entries, per_row } => {
                    for &(input, value) in &entries[row * per_row..][..*per_row] {
                        target[input as usize] = value;
                    }
                }
            }
        }
        let labels: Vec<i32> = rows.iter().map(|&row| self.labels[row].into()).collect();
        Batch {
            inputs: Tensor::from_data(TensorData::new(inputs, [rows.len(), self.width]), device),
            labels: Tensor::from_data(TensorData::new(labels, [rows.len()]), device),
        }
    }
}
