//! The cells of a table, as text.

use anyhow::{Result, bail, ensure};
use csv::StringRecord;

use super::header::{self, Header, clean, same_name};

const MAX_CELLS: usize = 100_000_000;

pub struct Sheet<'a> {
    text: &'a str,
    pub delimiter: u8,
    pub names: Vec<String>,
    /// What was skipped.
    pub notes: Vec<String>,
    /// All rows, one after another.
    cells: StringRecord,
    /// Where each row starts in the text.
    offsets: Vec<usize>,
}

impl<'a> Sheet<'a> {
    pub fn read(text: &'a str, label: &str) -> Result<Self> {
        let Header {
            delimiter,
            offset,
            names,
        } = header::find(text, label)?;
        let mut sheet = Self {
            text,
            delimiter,
            names,
            notes: Vec::new(),
            cells: StringRecord::new(),
            offsets: Vec::new(),
        };
        // Before the rows, whose faults would only hide that the header is not the one expected.
        sheet.find(label)?;
        if !text[..offset].trim().is_empty() {
            sheet.notes.push(format!(
                "The header is on line {}; the lines above are skipped.",
                sheet.line_at(offset)
            ));
        }

        let mut reader = header::reader(&text[offset..], delimiter);
        let mut record = StringRecord::new();
        reader.read_record(&mut record)?;
        let mut repeated_headers = 0;
        while reader.read_record(&mut record)? {
            if record.iter().map(clean).eq(&sheet.names) {
                repeated_headers += 1;
            } else if record.iter().any(|cell| !clean(cell).is_empty()) {
                sheet.push(&record, offset + header::offset(&record))?;
            }
        }
        if repeated_headers > 0 {
            sheet
                .notes
                .push(format!("Skipped {repeated_headers} repeats of the header."));
        }
        Ok(sheet)
    }

    fn push(&mut self, record: &StringRecord, offset: usize) -> Result<()> {
        let width = self.names.len();
        let swallowed_a_row = |cell: &str| {
            cell.contains('\n') && cell.matches(char::from(self.delimiter)).count() + 1 >= width
        };
        ensure!(
            !record.iter().any(swallowed_a_row),
            "line {} opens a quote that runs on over the next row",
            self.line_at(offset)
        );
        // Spreadsheets pad the header, or the rows, with empty cells.
        let fits = record.iter().skip(width).all(|cell| clean(cell).is_empty())
            && self.names.iter().skip(record.len()).all(String::is_empty);
        ensure!(
            fits,
            "line {} has {} cells, but the header has {width}",
            self.line_at(offset),
            record.len()
        );
        ensure!(
            self.cells.len() < MAX_CELLS,
            "it is over the limit of {MAX_CELLS} cells"
        );

        for column in 0..width {
            self.cells.push_field(record.get(column).map_or("", clean));
        }
        self.offsets.push(offset);
        Ok(())
    }

    /// The column of that name. An exact match wins over one in another letter case.
    pub fn find(&self, name: &str) -> Result<usize> {
        let all = |matches: &dyn Fn(&str) -> bool| -> Vec<usize> {
            (0..self.names.len())
                .filter(|&column| matches(&self.names[column]))
                .collect()
        };
        match (
            &all(&|own| own == name)[..],
            &all(&|own| same_name(own, name))[..],
        ) {
            ([column], _) | ([], [column]) => Ok(*column),
            (_, []) => bail!(
                "it has no column {name:?}; its columns are {}",
                list(&self.names, 100)
            ),
            (_, [a, b, ..]) => bail!(
                "the name {name:?} fits both column {} and column {}",
                a + 1,
                b + 1
            ),
            _ => unreachable!("an exact match is a match"),
        }
    }

    pub fn rows(&self) -> usize {
        self.offsets.len()
    }

    pub fn cell(&self, row: usize, column: usize) -> &str {
        &self.cells[row * self.names.len() + column]
    }

    /// Counted from the text each time, so only for messages.
    pub fn line(&self, row: usize) -> usize {
        self.line_at(self.offsets[row])
    }

    /// A record's offset lies before the empty lines that precede it.
    fn line_at(&self, offset: usize) -> usize {
        let start = self.text.len() - self.text[offset..].trim_start_matches('\n').len();
        self.text[..start].matches('\n').count() + 1
    }
}

/// The user's text for a message: quoted, escaped, and cut if it is long.
pub fn quote(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}

pub fn list(texts: &[impl AsRef<str>], most: usize) -> String {
    let shown: Vec<String> = texts
        .iter()
        .take(most)
        .map(|text| quote(text.as_ref()))
        .collect();
    shown.join(", ") + if texts.len() > most { ", …" } else { "" }
}
