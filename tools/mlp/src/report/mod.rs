//! What people read: tables for the terminal, and one self-contained page with its charts.

mod chance;
pub mod chart;
mod code;
pub mod comparison;
mod folder;
mod pointing;
mod scores;
mod settings;
mod spread;
mod verdict;

use std::fmt::{self, Write};
use std::path::Path;

use anyhow::Result;

use crate::data::Dataset;
use crate::{console, files};
use chart::Chart;
pub use folder::{Author, make_room};

const STYLE: &str = "body{font:16px/1.5 system-ui,sans-serif;color:#1a1a1a;background:#fff;max-width:1320px;margin:2em auto;padding:0 1em;overflow-wrap:anywhere}\
table{border-collapse:collapse;font-variant-numeric:tabular-nums;overflow-wrap:normal}\
th,td{padding:.3em .9em;border-bottom:1px solid #ddd;text-align:right}\
th:first-child,td:first-child{text-align:left}\
.table{overflow-x:auto}figure{display:inline-block;margin:1em 0;vertical-align:top;max-width:100%}\
svg{max-width:100%;height:auto}li{color:#444}.verdict{font-weight:600}\
.warnings{background:#fff4d6;border-left:4px solid #e69f00;padding:.6em 1em .6em 2em}\
pre{background:#f4f4f4;padding:1em;white-space:pre-wrap}";

/// The first row is the heading.
pub struct Table(pub Vec<Vec<String>>);

impl fmt::Display for Table {
    /// As Markdown, aligned so that it also reads well as it is.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column: usize| {
            self.0
                .iter()
                .map(|row| row[column].chars().count())
                .max()
                .unwrap_or(0)
        };
        let widths: Vec<usize> = (0..self.0[0].len()).map(width).collect();
        let rule: Vec<String> = widths.iter().map(|&width| "-".repeat(width)).collect();
        for row in [&self.0[0], &rule].into_iter().chain(&self.0[1..]) {
            for (cell, width) in row.iter().zip(&widths) {
                write!(f, "| {cell:width$} ")?;
            }
            writeln!(f, "|")?;
        }
        Ok(())
    }
}

pub struct Report<'a> {
    pub data: &'a Dataset,
    /// What was run.
    pub caption: String,
    pub table: Table,
    /// Each with the name of its SVG file.
    pub charts: Vec<(String, Chart<'a>)>,
    /// Further lines for the page.
    pub details: Vec<String>,
    pub advice: Advice,
}

/// What follows the table.
#[derive(Default)]
pub struct Advice {
    pub verdict: Option<String>,
    /// Besides those of the data.
    pub warnings: Vec<String>,
    /// The name of the best method, and the Rust that builds it.
    pub code: Option<(String, String)>,
}

impl Report<'_> {
    pub fn print(&self) {
        console::say(format!(
            "{}\n{}\n\n{}",
            self.heading(),
            self.caption,
            self.table
        ));
        if let Some(verdict) = &self.advice.verdict {
            console::say(format!("{verdict}\n"));
        }
        for warning in self.warnings() {
            console::say(format!("Warning: {warning}\n"));
        }
    }

    fn warnings(&self) -> Vec<&String> {
        self.data
            .warnings
            .iter()
            .chain(&self.advice.warnings)
            .collect()
    }

    /// Prints the table, and writes `report.html` and the charts.
    pub fn publish(&self, folder: &Path) -> Result<()> {
        self.print();
        let mut page = format!(
            "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width\">\n<title>{0}</title>\n\
             <style>{STYLE}{2}</style>\n<h1>{0}</h1>\n<p>{1}</p>\n<div class=\"table\"><table>\n",
            escape(&self.heading()),
            escape(&self.caption),
            pointing::STYLE,
        );
        for (index, row) in self.table.0.iter().enumerate() {
            let tag = if index == 0 { "th" } else { "td" };
            let cells: String = row
                .iter()
                .map(|cell| format!("<{tag}>{}</{tag}>", escape(cell)))
                .collect();
            writeln!(page, "<tr>{cells}</tr>")?;
        }
        page.push_str("</table></div>\n");
        if let Some(verdict) = &self.advice.verdict {
            writeln!(page, "<p class=\"verdict\">{}</p>", escape(verdict))?;
        }
        if !self.warnings().is_empty() {
            writeln!(
                page,
                "<h2>Warnings</h2>\n<ul class=\"warnings\">\n{}</ul>",
                items(self.warnings())
            )?;
        }
        for (name, chart) in &self.charts {
            writeln!(
                page,
                "<figure aria-label=\"{}\">{}</figure>",
                escape(chart.title),
                chart.svg_for_page()?
            )?;
            files::write(&folder.join(format!("{name}.svg")), chart.svg()?)?;
        }
        writeln!(
            page,
            "<h2>Data and settings</h2>\n<ul>\n{}</ul>",
            items(self.data.notes.iter().chain(&self.details))
        )?;
        if let Some((name, code)) = &self.advice.code {
            writeln!(
                page,
                "<h2>In Rust: {}</h2>\n<pre><code>{}</code></pre>",
                escape(name),
                escape(code)
            )?;
        }
        page.push_str("</html>\n");

        let path = folder.join("report.html");
        files::write(&path, page)?;
        console::say(format!("The report is {}", path.display()));
        Ok(())
    }

    fn heading(&self) -> String {
        let Dataset {
            title, train, test, ..
        } = self.data;
        format!(
            "{title}: {} training and {} test examples",
            train.len(),
            test.len()
        )
    }
}

fn items<'a>(lines: impl IntoIterator<Item = &'a String>) -> String {
    lines
        .into_iter()
        .map(|line| format!("<li>{}</li>\n", escape(line)))
        .collect()
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}
