//! The saved run that another is fine-tuned from.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use descent_checkpoint::{Checkpoints, SavedWeights};
use serde_json::json;

use crate::history::History;
use crate::text::Text;

pub struct Source {
    pub weights: SavedWeights,
    pub symbols: Vec<char>,
}

impl Source {
    /// The newest checkpoint in `folder`, with its averaged weights if it has begun an average.
    pub fn open(folder: &Path) -> Result<Self> {
        let latest = Checkpoints::new(folder).latest()?;
        let checkpoint =
            latest.with_context(|| format!("{} holds no saved run", folder.display()))?;
        let History {
            settings,
            mut symbols,
            ..
        } = checkpoint.extra()?;
        if symbols.is_empty() {
            let embedded = Text::embedded(&[])?;
            ensure!(
                embedded.fingerprint() == settings.text,
                "{} was saved without its characters; run its own command once more, which adds them",
                folder.display()
            );
            symbols = embedded.symbols;
        }
        let weights = match json!(settings.optimizer)["average"]["start"].as_u64() {
            Some(start) if start < checkpoint.step()? => checkpoint.weights().averaged(),
            _ => checkpoint.weights(),
        };
        Ok(Self { weights, symbols })
    }
}
