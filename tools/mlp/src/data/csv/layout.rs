//! How a table became a network's inputs, so that new rows can become the same.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use super::cells::Cells;
use super::number::Decimal;
use super::options::{Dash, TableArgs};
use super::sheet::{Sheet, quote};
use super::spelling::{plain, same_name};
use super::units::Notation;
use super::{MAX_FILE_MIB, MAX_INPUTS, Remarks, header};
use crate::data::table::{self, Categories, Column, Scaling};
use crate::data::{Examples, Inputs};
use crate::files;

const FORMAT: u32 = 1;

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Layout {
    format: u32,
    /// In the order of the network's outputs.
    pub classes: Vec<String>,
    has_header: bool,
    /// The columns of the table, and the label's position among them, from 1.
    width: usize,
    label: usize,
    missing: Option<Vec<String>>,
    dash: Option<Dash>,
    exact_text: bool,
    /// In the order of the network's inputs.
    columns: Vec<Source>,
}

/// A column that is used.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Source {
    name: String,
    position: usize,
    inputs: Coding,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "lowercase", deny_unknown_fields)]
enum Coding {
    /// One input, (value − mean) / deviation.
    Number {
        scaling: Scaling,
        decimal: Decimal,
        notation: Option<Notation>,
    },
    /// An input for each. The empty one stands for a missing value.
    Categories(Vec<String>),
}

/// New rows, as the network takes them.
pub struct NewRows {
    pub examples: Examples,
    /// Where each is in its file.
    pub lines: Vec<usize>,
    pub warnings: Vec<String>,
}

impl Source {
    pub(super) fn new(cells: Cells<'_>, column: &Column, decimal: Option<Decimal>) -> Result<Self> {
        Ok(Self {
            name: cells.sheet.names[cells.column].clone(),
            position: cells.column + 1,
            inputs: match column {
                Column::Numeric(values) => Coding::Number {
                    scaling: table::scaling(values),
                    decimal: decimal.context("a numeric column has a decimal mark")?,
                    notation: cells.notation.cloned(),
                },
                Column::Categorical(values) => Coding::Categories(owned_names(values)),
            },
        })
    }

    fn width(&self) -> usize {
        match &self.inputs {
            Coding::Number { .. } => 1,
            Coding::Categories(names) => names.len(),
        }
    }

    /// For each row, one of its inputs and that input's value.
    fn read(&self, cells: Cells<'_>, warnings: &mut Vec<String>) -> Result<Vec<(u32, f32)>> {
        match &self.inputs {
            Coding::Number {
                scaling,
                decimal,
                notation,
            } => {
                let bare = Notation::default();
                let cells = Cells {
                    notation: Some(notation.as_ref().unwrap_or(&bare)),
                    ..cells
                };
                if let Some((row, _)) = cells
                    .present()
                    .find(|(_, cell)| cells.parse(*decimal, cell).is_none())
                {
                    bail!(
                        "{} is not a number in the unit and with the decimal mark of the training table",
                        cells.place(row)
                    );
                }
                let input = |(value, &row): (f64, &usize)| {
                    ensure!(
                        !scaling.is_too_large(value),
                        "{} is too far from the training rows to compute with",
                        cells.place(row)
                    );
                    Ok((0, scaling.input(value)))
                };
                cells
                    .numbers(*decimal)
                    .into_iter()
                    .zip(cells.rows)
                    .map(input)
                    .collect()
            }
            Coding::Categories(names) => {
                let key = |text: &str| {
                    if cells.args.merges_spellings() {
                        plain(text)
                    } else {
                        text.to_owned()
                    }
                };
                let codes: HashMap<String, u32> =
                    names.iter().map(|name| key(name)).zip(0..).collect();
                let code = |cell| {
                    codes
                        .get(&key(if cells.args.is_missing(cell) {
                            ""
                        } else {
                            cell
                        }))
                        .copied()
                };
                let mut unknown = cells.all().filter(|(_, cell)| code(cell).is_none());
                if let Some((row, _)) = unknown.next() {
                    warnings.push(format!(
                        "On {} is no category of the training table, and counts as none of them. Rows like it: {}.",
                        cells.place(row),
                        1 + unknown.count()
                    ));
                }
                Ok(cells
                    .all()
                    .map(|(_, cell)| code(cell).map_or((0, 0.0), |code| (code, 1.0)))
                    .collect())
            }
        }
    }
}

impl Layout {
    pub(super) fn new(
        sheet: &Sheet<'_>,
        args: &TableArgs,
        label: usize,
        classes: &Categories,
        columns: Vec<Source>,
    ) -> Self {
        Self {
            format: FORMAT,
            classes: owned_names(classes),
            has_header: sheet.has_header,
            width: sheet.names.len(),
            label: label + 1,
            missing: args.missing.clone(),
            dash: args.dash,
            exact_text: !args.merges_spellings(),
            columns,
        }
    }

    pub fn load(path: &Path) -> Result<Self> {
        let text = files::read_text(path, MAX_FILE_MIB)?.content;
        let check = || {
            let json: serde_json::Value = serde_json::from_str(&text)?;
            ensure!(
                json["format"] == FORMAT,
                "it has format {}, but this version reads format {FORMAT}",
                json["format"]
            );
            let layout: Self = serde_json::from_value(json)?;
            let is_sound = |source: &Source| source.width() > 0 && source.position > 0;
            ensure!(
                layout.columns.iter().all(is_sound)
                    && (1..=MAX_INPUTS).contains(&layout.inputs())
                    && !layout.classes.is_empty(),
                "it has no class, an empty column, or not 1 to {MAX_INPUTS} inputs"
            );
            Ok(layout)
        };
        check().with_context(|| format!("{} is not valid", path.display()))
    }

    pub fn inputs(&self) -> usize {
        self.columns.iter().map(Source::width).sum()
    }

    /// The table needs the columns that were used, in any order. Without a header it has all in their order, with
    /// or without the label.
    pub fn read(&self, path: &Path) -> Result<NewRows> {
        let text = files::read_text(path, MAX_FILE_MIB)?.content;
        self.understand(&text)
            .with_context(|| path.display().to_string())
    }

    fn understand(&self, text: &str) -> Result<NewRows> {
        let mut args = TableArgs::default();
        (args.header, args.no_header) = (self.has_header, !self.has_header);
        (args.missing, args.dash, args.exact_text) =
            (self.missing.clone(), self.dash, self.exact_text);
        let named = self
            .columns
            .iter()
            .find(|source| self.has_header && !source.name.is_empty());
        let (anchor, mut remarks) = (named.map_or("1", |source| &source.name), Remarks::default());
        let sheet = match Sheet::read(text, anchor, &args, &mut remarks) {
            Err(error) if self.columns.len() == 1 => Sheet::under(
                header::of_one_column(text),
                text,
                anchor,
                &args,
                &mut remarks,
            )
            .map_err(|_| error)?,
            other => other?,
        };
        let rows = Vec::from_iter(0..sheet.rows());
        ensure!(!rows.is_empty(), "it has no rows");

        let (per_row, mut width) = (self.columns.len(), 0);
        let mut entries = vec![(0, 0.0); rows.len() * per_row];
        for (index, source) in self.columns.iter().enumerate() {
            let column = self.find(source, &sheet)?;
            let cells = Cells {
                sheet: &sheet,
                args: &args,
                rows: &rows,
                column,
                notation: None,
            };
            let places = entries[index..].iter_mut().step_by(per_row);
            for (place, (input, value)) in places.zip(source.read(cells, &mut remarks.warnings)?) {
                *place = (width + input, value);
            }
            width += source.width() as u32;
        }
        Ok(NewRows {
            examples: Examples {
                width: width as usize,
                inputs: Inputs::Sparse { entries, per_row },
                labels: vec![0; rows.len()],
            },
            lines: sheet.lines(),
            warnings: remarks.warnings,
        })
    }

    /// A column with no name, or with one that another has too, goes by its position.
    fn find(&self, source: &Source, sheet: &Sheet<'_>) -> Result<usize> {
        let is_named = |name: &&String| plain(name) == plain(&source.name);
        let (width, twins) = (
            sheet.names.len(),
            sheet.names.iter().filter(is_named).count(),
        );
        if self.has_header && !source.name.is_empty() && twins <= 1 {
            let column = sheet.find(&source.name)?;
            ensure!(
                same_name(&sheet.names[column], &source.name),
                "it has no column {}",
                quote(&source.name)
            );
            return Ok(column);
        }
        let lacks_the_label = width + 1 == self.width;
        let position =
            source.position - usize::from(lacks_the_label && source.position > self.label);
        ensure!(
            (width == self.width || lacks_the_label) && (1..=width).contains(&position),
            "it has {width} columns, but needs the {} of the training table, with or without the label",
            self.width
        );
        Ok(position - 1)
    }
}

fn owned_names(values: &Categories) -> Vec<String> {
    values.names().into_iter().map(str::to_owned).collect()
}
