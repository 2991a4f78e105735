//! The cells of a table, as text.

use std::ops::Range;

use anyhow::{Result, anyhow, bail, ensure};
use csv::StringRecord;

use super::header::{self, Header, clean};
use super::options::TableArgs;
use super::spelling::same_name;
use super::{Remarks, quotes};

const MAX_CELLS: usize = 100_000_000;

pub struct Sheet<'a> {
    text: &'a str,
    pub delimiter: u8,
    /// Without a header, the cells of the first row, or under `--no-header` empty.
    pub names: Vec<String>,
    pub has_header: bool,
    /// All rows, one after another.
    cells: StringRecord,
    /// Where each row starts in the text.
    offsets: Vec<usize>,
}

impl<'a> Sheet<'a> {
    pub fn read(
        text: &'a str,
        label: &str,
        args: &TableArgs,
        remarks: &mut Remarks,
    ) -> Result<Self> {
        Self::under(header::find(text, label)?, text, label, args, remarks)
    }

    pub fn under(
        mut header: Header,
        text: &'a str,
        label: &str,
        args: &TableArgs,
        remarks: &mut Remarks,
    ) -> Result<Self> {
        let (delimiter, offset) = (header.delimiter, header.offset);
        let names_rows = !args.no_header && header.lacks_a_name_for_the_rows();
        let is_noticed = !(args.no_header || args.header || args.old_reading || names_rows)
            && header.looks_like_data(args);
        if names_rows {
            header.names.insert(0, String::new());
            remarks.notes.push(
                "The header is one name short, so the first column is taken to name the rows."
                    .to_owned(),
            );
        }
        if args.no_header {
            header.names.fill(String::new());
        }
        let mut sheet = Self {
            text,
            delimiter,
            names: header.names,
            has_header: !args.no_header && !is_noticed,
            cells: StringRecord::new(),
            offsets: Vec::new(),
        };
        // Before the rows, whose faults would only hide that the header is not the one expected.
        let label = sheet.find(label).map_err(|error| match is_noticed {
            true => anyhow!("{error}. That row looks like data; if so, give --no-header, and --label as a position"),
            false => error,
        })?;
        if is_noticed {
            remarks.warnings.push(format!(
                "The first row looks like data, and is read as that, with column {} as the label. Give --no-header to choose columns by position alone, or --header if it has the names.",
                label + 1
            ));
        }
        if !text[..offset].trim().is_empty() {
            remarks.notes.push(format!(
                "The table starts on line {}; the lines above are skipped.",
                sheet.line_at(offset)
            ));
        }
        sheet.read_rows(offset, remarks)?;
        Ok(sheet)
    }

    fn read_rows(&mut self, start: usize, remarks: &mut Remarks) -> Result<()> {
        let mut reader = header::reader(&self.text[start..], self.delimiter);
        let mut record = StringRecord::new();
        if self.has_header {
            reader.read_record(&mut record)?;
        }
        let (mut repeated_headers, mut doubtful) = (0, None);
        while reader.read_record(&mut record)? {
            let (offset, end) = (
                start + header::offset(&record),
                start + reader.position().byte() as usize,
            );
            if self.has_header && record.iter().map(clean).eq(&self.names) {
                repeated_headers += 1;
            } else if record.iter().any(|cell| !clean(cell).is_empty()) {
                if self.may_hide_a_row(&record, offset..end)? {
                    doubtful.get_or_insert(offset);
                }
                self.push(&record, offset)?;
            }
        }
        if repeated_headers > 0 {
            remarks
                .notes
                .push(format!("Skipped {repeated_headers} repeats of the header."));
        }
        remarks.warnings.extend(doubtful.map(|offset| format!(
            "A quoted cell runs on from line {}, though each of its lines would also make a row. It is read as one cell.",
            self.line_at(offset)
        )));
        Ok(())
    }

    /// Whether a quoted cell of several lines could also be rows with a ditto mark. One that is not
    /// properly closed is an error.
    fn may_hide_a_row(&self, record: &StringRecord, span: Range<usize>) -> Result<bool> {
        let (width, delimiter) = (self.names.len(), char::from(self.delimiter));
        let cells = |text: &str| text.matches(delimiter).count() + 1;
        if !record
            .iter()
            .any(|cell| cell.contains('\n') && cells(cell) >= width)
        {
            return Ok(false);
        }
        let text = self.text[span.clone()].trim_matches('\n');
        ensure!(
            quotes::are_closed(text, delimiter),
            "line {} opens a quote that runs on over the next row",
            self.line_at(span.start)
        );
        Ok(text.lines().all(|line| cells(line) == width))
    }

    fn push(&mut self, record: &StringRecord, offset: usize) -> Result<()> {
        let width = self.names.len();
        // Spreadsheets pad the header, or the rows, with empty cells.
        let fits = record.iter().skip(width).all(|cell| clean(cell).is_empty())
            && self
                .names
                .iter()
                .skip(record.len())
                .all(|name| self.has_header && name.is_empty());
        ensure!(
            fits,
            "line {} has {} cells, but the {} has {width}",
            self.line_at(offset),
            record.len(),
            if self.has_header {
                "header"
            } else {
                "first row"
            }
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

    /// The column of that name, or else at that position. An exact match wins over one in another letter case.
    pub fn find(&self, name: &str) -> Result<usize> {
        let width = self.names.len();
        let position = name
            .parse::<usize>()
            .ok()
            .filter(|position| (1..=width).contains(position))
            .map(|position| position - 1);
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
            _ if let Some(position) = position.filter(|_| !self.has_header) => Ok(position),
            (_, []) if let Some(position) = position => Ok(position),
            (_, []) if self.names.iter().all(String::is_empty) => {
                bail!("it has no column {name:?}; give a position from 1 to {width}")
            }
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

    /// The columns of these names. One that no column has may be a list, with commas.
    pub fn find_all(&self, names: &[String]) -> Result<Vec<usize>> {
        let mut columns = Vec::new();
        for name in names {
            if self.names.iter().any(|own| same_name(own, name)) {
                columns.push(self.find(name)?);
            } else {
                for name in name.split(',') {
                    columns.push(self.find(name.trim())?);
                }
            }
        }
        Ok(columns)
    }

    /// How messages call a column.
    pub fn name(&self, column: usize) -> String {
        match self.names[column].as_str() {
            name if self.has_header && !name.is_empty() => quote(name),
            _ => format!("number {}", column + 1),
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

    /// The line of every row.
    pub fn lines(&self) -> Vec<usize> {
        let (mut line, mut counted) = (1, 0);
        let line_of = |&offset: &usize| {
            let start = self.start_at(offset);
            line += self.text[counted..start].matches('\n').count();
            counted = start;
            line
        };
        self.offsets.iter().map(line_of).collect()
    }

    fn line_at(&self, offset: usize) -> usize {
        self.text[..self.start_at(offset)].matches('\n').count() + 1
    }

    /// A record's offset lies before the empty lines that precede it.
    fn start_at(&self, offset: usize) -> usize {
        self.text.len() - self.text[offset..].trim_start_matches('\n').len()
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
