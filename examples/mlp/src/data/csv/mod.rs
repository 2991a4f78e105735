//! A user's own table, as people really save it.

mod columns;
mod header;
mod number;
mod sheet;

use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::Dataset;
use super::table::{self, Column};
use crate::files;
use columns::Cells;
use number::Decimal;
use sheet::Sheet;

const MAX_FILE_MIB: u64 = 512;
const MAX_INPUTS: usize = 50_000;
const MIN_ROWS: usize = 4;

#[derive(clap::Args)]
pub struct TableArgs {
    /// The column of the table to predict
    #[arg(long, value_name = "COLUMN", requires = "csv")]
    label: Option<String>,
    /// A column to read as categories, although it holds numbers. May be repeated
    #[arg(long, value_name = "COLUMN", requires = "csv")]
    categorical: Vec<String>,
    /// A column to leave out. May be repeated
    #[arg(long, value_name = "COLUMN", requires = "csv")]
    ignore: Vec<String>,
    /// The table's decimal mark, where its numbers do not show it
    #[arg(long, requires = "csv")]
    decimal: Option<Decimal>,
}

pub fn load(path: &Path, args: &TableArgs) -> Result<Dataset> {
    let text = files::read_text(path, MAX_FILE_MIB)?;
    let title = path
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .replace(char::is_control, " ");
    let mut data =
        understand(title, &text.content, args).with_context(|| path.display().to_string())?;
    data.notes
        .insert(0, format!("Read as {}.", text.encoding.name()));
    Ok(data)
}

fn understand(title: String, text: &str, args: &TableArgs) -> Result<Dataset> {
    let label = args.label.as_deref().context("--csv needs --label")?;
    let mut sheet = Sheet::read(text, label)?;
    let find_all = |names: &[String]| {
        names
            .iter()
            .map(|name| sheet.find(name))
            .collect::<Result<Vec<_>>>()
    };
    let (label, categorical, ignored) = (
        sheet.find(label)?,
        find_all(&args.categorical)?,
        find_all(&args.ignore)?,
    );

    let mut notes = std::mem::take(&mut sheet.notes);
    let rows: Vec<usize> = (0..sheet.rows())
        .filter(|&row| !columns::is_missing(sheet.cell(row, label)))
        .collect();
    if rows.len() < sheet.rows() {
        notes.push(format!(
            "Left out {} rows whose label is missing.",
            sheet.rows() - rows.len()
        ));
    }
    ensure!(
        rows.len() >= MIN_ROWS,
        "it has {} rows with a label, but needs at least {MIN_ROWS}",
        rows.len()
    );
    let cells = |column| Cells {
        sheet: &sheet,
        rows: &rows,
        column,
    };

    let labels = cells(label).labels(&mut notes)?;
    let features: Vec<usize> = (0..sheet.names.len())
        .filter(|column| *column != label && !ignored.contains(column))
        .collect();
    let decimal = args
        .decimal
        .or_else(|| columns::evident_decimal(features.iter().map(|&column| cells(column))));
    let (mut columns, mut inputs) = (Vec::new(), 0);
    for column in features {
        let Some(column) =
            cells(column).feature(categorical.contains(&column), decimal, &mut notes)?
        else {
            continue;
        };
        inputs += match &column {
            Column::Numeric(_) => 1,
            Column::Categorical(categories) => categories.distinct(),
        };
        ensure!(
            inputs <= MAX_INPUTS,
            "its columns and categories exceed the limit of {MAX_INPUTS} inputs; leave some out with --ignore"
        );
        columns.push(column);
    }
    ensure!(
        !columns.is_empty(),
        "no column is left to learn from. {}",
        notes.join(" ")
    );
    Ok(Dataset {
        notes,
        ..table::encode(title, &columns, &labels)
    })
}
