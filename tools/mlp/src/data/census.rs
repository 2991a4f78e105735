//! Census Income, embedded whole.

use std::io::read_to_string;

use anyhow::Result;
use flate2::read::GzDecoder;

use super::Dataset;
use super::table::{self, Categories, Column};

const CREDIT: &str =
    "Census Income: Barry Becker and Ronny Kohavi, UCI Machine Learning Repository, CC BY 4.0";
const FILES: [&[u8]; 2] = [
    include_bytes!("../../data/census/adult.data.gz"),
    include_bytes!("../../data/census/adult.test.gz"),
];
const COLUMNS: usize = 14;
/// Age, sampling weight, years of education, capital gain, capital loss, hours per week.
const NUMERIC: [usize; 6] = [0, 2, 4, 10, 11, 12];

pub fn load() -> Result<Dataset> {
    let mut columns: Vec<Column> = (0..COLUMNS)
        .map(|index| match NUMERIC.contains(&index) {
            true => Column::Numeric(Vec::new()),
            false => Column::Categorical(Categories::default()),
        })
        .collect();
    let mut labels = Categories::default();

    for file in FILES {
        let text = read_to_string(GzDecoder::new(file))?;
        // The second file opens with a comment, and ends each label with a full stop.
        for (cells, label) in text.lines().filter_map(|line| line.rsplit_once(", ")) {
            labels.push(label.trim_end_matches('.'));
            for (column, cell) in columns.iter_mut().zip(cells.split(", ")) {
                match column {
                    Column::Numeric(values) => values.push(cell.parse()?),
                    Column::Categorical(categories) => categories.push(cell),
                }
            }
        }
    }
    Ok(Dataset {
        notes: vec![CREDIT.to_owned()],
        book: Some(&crate::book::CENSUS),
        ..table::encode("Census Income".to_owned(), &columns, &labels)
    })
}

#[cfg(test)]
mod tests {
    use burn::prelude::*;

    #[test]
    fn it_has_the_published_size_and_standardised_training_rows() {
        let census = super::load().unwrap();
        assert_eq!((census.train.len(), census.test.len()), (34_189, 14_653));
        assert_eq!((census.train.width, census.classes), (108, 2));
        let labels = census.train.labels.iter().chain(&census.test.labels);
        assert_eq!(labels.filter(|&&label| label == 1).count(), 11_687);

        let rows: Vec<usize> = (0..census.train.len()).collect();
        let age = census
            .train
            .batch(&rows, &Device::flex())
            .inputs
            .slice(s![.., 0..1]);
        assert!(age.clone().mean().into_scalar::<f64>().abs() < 1e-4);
        assert!((age.square().mean().into_scalar::<f64>() - 1.0).abs() < 1e-3);
    }
}
