//! Keeps one command from overwriting another's report.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use serde_json::Value;

use super::comparison::chart_names;
use crate::{console, files};

/// Names the command whose report is in the folder.
const MARK: &str = ".report-of";

#[derive(Clone, Copy, PartialEq)]
pub enum Author {
    Compare,
    Train,
    Figure,
}

impl Author {
    fn name(self) -> &'static str {
        match self {
            Self::Compare => "compare",
            Self::Train => "train",
            Self::Figure => "figure",
        }
    }

    /// Earlier versions left no mark. A report of one run beside checkpoints is that of `train`.
    fn of(folder: &Path) -> Self {
        let mark = fs::read_to_string(folder.join(MARK)).unwrap_or_default();
        let marked = [Self::Compare, Self::Train, Self::Figure]
            .into_iter()
            .find(|author| author.name() == mark);
        marked.unwrap_or_else(|| {
            let results = fs::read(folder.join("results.json")).unwrap_or_default();
            let runs = serde_json::from_slice::<Value>(&results)
                .ok()
                .and_then(|results| Some(results["runs"].as_array()?.len()));
            if runs == Some(1) && folder.join("checkpoints").exists() {
                Self::Train
            } else {
                Self::Compare
            }
        })
    }
}

/// Moves the report of any other command to a subfolder, before `author` writes its own.
pub fn make_room(folder: &Path, author: Author) -> Result<()> {
    let earlier = Author::of(folder);
    if earlier != author && folder.join("report.html").exists() {
        let aside = folder.join(format!("{}-report", earlier.name()));
        files::create_folder(&aside)?;
        let charts = chart_names().map(|name| format!("{name}.svg"));
        let names = charts.chain(["results.json", "results.csv", "report.html"].map(str::to_owned));
        for name in names.filter(|name| folder.join(name).exists()) {
            let moved = fs::rename(folder.join(&name), aside.join(&name));
            moved.with_context(|| format!("cannot move {name} to {}", aside.display()))?;
        }
        console::say(format!(
            "The report of `{}` has moved to {}",
            earlier.name(),
            aside.display()
        ));
    }
    files::write(&folder.join(MARK), author.name())
}
