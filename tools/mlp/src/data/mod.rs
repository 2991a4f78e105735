//! Labelled examples, and their way into batches.

pub mod census;
mod csv;
mod download;
pub mod mnist;
mod proxy;
mod source;
mod table;

use burn::prelude::*;
use sha2::{Digest, Sha256};

use crate::random::{self, Purpose};
use crate::{book, files};

pub use csv::Layout;
pub use source::DataArgs;

pub struct Dataset {
    /// What the figures measured on it are headed with.
    pub title: String,
    /// Its credit, or how a user's table was understood.
    pub notes: Vec<String>,
    /// What may make its results misleading.
    pub warnings: Vec<String>,
    /// Whether it is a user's own table.
    pub is_users: bool,
    /// The training rows in a step.
    pub batch_size: usize,
    /// What the book measured on it.
    pub book: Option<&'static book::Figures>,
    /// How a user's table became the inputs.
    pub layout: Option<Layout>,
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

impl Dataset {
    /// Only the training rows, with a fifth of them in the place of the test rows.
    pub fn without_test_rows(&self) -> Self {
        let order =
            random::permutation(self.train.len(), random::generator(0, Purpose::HeldOut, 0));
        let (held_out, rest) = order.split_at(order.len().div_ceil(5));
        Self {
            title: format!("Tuning on {}", self.title),
            notes: Vec::new(),
            warnings: Vec::new(),
            book: None,
            layout: None,
            train: self.train.select(rest),
            test: self.train.select(held_out),
            ..*self
        }
    }

    /// The accuracy of always guessing the commonest class of the training rows: on those, and on the
    /// test rows.
    pub fn guessing_accuracies(&self) -> [f64; 2] {
        let counts = self.train.counts(self.classes);
        let commonest = (0..self.classes).rev().max_by_key(|&class| counts[class]);
        [&self.train, &self.test].map(|examples| {
            let right = examples
                .labels
                .iter()
                .filter(|&&label| Some(label.into()) == commonest);
            right.count() as f64 / examples.len() as f64
        })
    }

    /// Identifies the examples as the network sees them, whatever files they came from.
    pub fn fingerprint(&self) -> String {
        let mut hash = Sha256::new();
        for examples in [&self.train, &self.test] {
            hash.update(format!(
                "{} {} {};",
                examples.len(),
                examples.width,
                self.classes
            ));
            examples
                .labels
                .iter()
                .for_each(|label| hash.update(label.to_le_bytes()));
            match &examples.inputs {
                Inputs::Pixels(pixels) => hash.update(pixels),
                Inputs::Sparse { entries, .. } => {
                    for (input, value) in entries {
                        hash.update([input.to_le_bytes(), value.to_le_bytes()].as_flattened());
                    }
                }
            }
        }
        files::hex(&hash.finalize())
    }
}

impl Examples {
    pub fn len(&self) -> usize {
        self.labels.len()
    }

    /// The examples of each class.
    pub fn counts(&self, classes: usize) -> Vec<usize> {
        let mut counts = vec![0; classes];
        self.labels
            .iter()
            .for_each(|&label| counts[usize::from(label)] += 1);
        counts
    }

    fn select(&self, rows: &[usize]) -> Self {
        let inputs = match &self.inputs {
            Inputs::Pixels(pixels) => Inputs::Pixels(gather(pixels, self.width, rows)),
            &Inputs::Sparse {
                ref entries,
                per_row,
            } => Inputs::Sparse {
                entries: gather(entries, per_row, rows),
                per_row,
            },
        };
        Self {
            width: self.width,
            inputs,
            labels: gather(&self.labels, 1, rows),
        }
    }

    pub fn batch(&self, rows: &[usize], device: &Device) -> Batch {
        let inputs: Vec<f32> = match &self.inputs {
            Inputs::Pixels(pixels) => {
                // Gathering first lets the reads of rows from all over memory overlap.
                gather(pixels, self.width, rows)
                    .into_iter()
                    .map(mnist::standardize)
                    .collect()
            }
            Inputs::Sparse { entries, per_row } => {
                let mut inputs = vec![0.0; rows.len() * self.width];
                for (&row, target) in rows.iter().zip(inputs.chunks_exact_mut(self.width)) {
                    for &(input, value) in &entries[row * per_row..][..*per_row] {
                        target[input as usize] = value;
                    }
                }
                inputs
            }
        };
        let labels: Vec<i32> = rows.iter().map(|&row| self.labels[row].into()).collect();
        Batch {
            inputs: Tensor::from_data(TensorData::new(inputs, [rows.len(), self.width]), device),
            labels: Tensor::from_data(TensorData::new(labels, [rows.len()]), device),
        }
    }
}

fn gather<T: Copy>(values: &[T], per_row: usize, rows: &[usize]) -> Vec<T> {
    Vec::from_iter(rows.iter().map(|&row| &values[row * per_row..][..per_row])).concat()
}
