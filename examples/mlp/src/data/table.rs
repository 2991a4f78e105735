//! Turns the columns of a table into a network's inputs.

use std::collections::HashMap;

use super::{Dataset, Examples, Inputs};
use crate::random::{self, Purpose};

const TRAINING_PERCENT: usize = 70;

pub enum Column {
    Numeric(Vec<f64>),
    Categorical(Categories),
}

/// A column of text, with each distinct value numbered in order of appearance.
#[derive(Default)]
pub struct Categories {
    numbers: HashMap<String, u32>,
    codes: Vec<u32>,
}

impl Categories {
    pub fn push(&mut self, value: &str) {
        let code = self.numbers.get(value).copied().unwrap_or_else(|| {
            let next = self.numbers.len() as u32;
            self.numbers.insert(value.to_owned(), next);
            next
        });
        self.codes.push(code);
    }

    pub fn distinct(&self) -> usize {
        self.numbers.len()
    }
}

/// Splits the rows by one fixed shuffle. Numbers are standardised by the training rows, and
/// categories become one input each.
pub fn encode(title: String, columns: &[Column], labels: &Categories) -> Dataset {
    let order = random::permutation(
        labels.codes.len(),
        random::generator(0, Purpose::TestSplit, 0),
    );
    let (train, test) = order.split_at(order.len() * TRAINING_PERCENT / 100);

    let examples = |rows: &[usize]| {
        let per_row = columns.len();
        let mut entries = vec![(0, 0.0); rows.len() * per_row];
        let mut width = 0;
        for (index, column) in columns.iter().enumerate() {
            let cells = entries[index..].iter_mut().step_by(per_row).zip(rows);
            match column {
                Column::Numeric(values) => {
                    let (mean, deviation) = mean_and_deviation(values, train);
                    for (cell, &row) in cells {
                        *cell = (width, ((values[row] - mean) / deviation) as f32);
                    }
                    width += 1;
                }
                Column::Categorical(categories) => {
                    for (cell, &row) in cells {
                        *cell = (width + categories.codes[row], 1.0);
                    }
                    width += categories.distinct() as u32;
                }
            }
        }
        Examples {
            width: width as usize,
            inputs: Inputs::Sparse { entries, per_row },
            labels: rows.iter().map(|&row| labels.codes[row] as u16).collect(),
        }
    };
    Dataset {
        title,
        credit: None,
        classes: labels.distinct(),
        train: examples(train),
        test: examples(test),
    }
}

/// The deviation of a constant column is given as 1, so that it can be divided by.
fn mean_and_deviation(values: &[f64], rows: &[usize]) -> (f64, f64) {
    let count = rows.len() as f64;
    let mean = rows.iter().map(|&row| values[row]).sum::<f64>() / count;
    let variance = rows
        .iter()
        .map(|&row| (values[row] - mean).powi(2))
        .sum::<f64>()
        / count;
    (mean, if variance > 0.0 { variance.sqrt() } else { 1.0 })
}
