//! A text as a sequence of symbols, and windows on it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use burn::prelude::*;
use flate2::read::GzDecoder;
use rand::{Rng, RngExt};

use crate::model::WINDOW;

const BATCH: usize = 32;
const MOST_BYTES: u64 = 1 << 28;
const MOST_SYMBOLS: usize = 10_000;

pub struct Text {
    /// The characters that were known before, and then its other ones in order.
    pub symbols: Vec<char>,
    /// The first nine tenths.
    training: Vec<u16>,
    pub validation: Vec<u16>,
}

impl Text {
    /// The file, or else the embedded text. The `known` characters keep their indices.
    pub fn read(file: Option<&Path>, known: &[char]) -> Result<Self> {
        let mut bytes = Vec::new();
        let Some(file) = file else {
            println!("Tiny Shakespeare: public domain, as Andrej Karpathy selected it");
            return Self::embedded(known);
        };
        let read =
            File::open(file).and_then(|file| file.take(MOST_BYTES + 1).read_to_end(&mut bytes));
        let text = read
            .map_err(Into::into)
            .and_then(|_| Self::of(&bytes, known));
        text.with_context(|| format!("cannot use {}", file.display()))
    }

    pub fn embedded(known: &[char]) -> Result<Self> {
        let mut bytes = Vec::new();
        GzDecoder::new(&include_bytes!("../data/shakespeare.txt.gz")[..])
            .read_to_end(&mut bytes)?;
        Self::of(&bytes, known)
    }

    fn of(bytes: &[u8], known: &[char]) -> Result<Self> {
        ensure!(
            bytes.len() as u64 <= MOST_BYTES,
            "it is over the limit of 256 MiB"
        );
        let Some(text) = str::from_utf8(bytes)
            .ok()
            .filter(|text| !text.contains('\0'))
        else {
            bail!("it is not text in UTF-8; save it in that encoding");
        };
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
        let mut new = BTreeSet::new();
        new.extend(text.chars());
        known.iter().for_each(|symbol| _ = new.remove(symbol));
        let symbols = Vec::from_iter(known.iter().copied().chain(new));
        ensure!(
            symbols.len() <= MOST_SYMBOLS,
            "it has over {MOST_SYMBOLS} distinct characters"
        );
        let indices: BTreeMap<char, u16> = symbols.iter().copied().zip(0..).collect();
        let mut training: Vec<u16> = text.chars().map(|symbol| indices[&symbol]).collect();
        let least = 10 * (WINDOW + 1);
        ensure!(
            training.len() >= least,
            "it has {} characters, and needs {least}",
            training.len()
        );
        let validation = training.split_off(training.len() * 9 / 10);
        Ok(Self {
            symbols,
            training,
            validation,
        })
    }

    /// Changes when the text does.
    pub fn fingerprint(&self) -> u64 {
        let indices = self.training.iter().chain(&self.validation);
        indices.fold(0, |hash, &index| {
            (hash ^ self.symbols[index as usize] as u64).wrapping_mul(0x100_0000_01b3)
        })
    }

    /// Random windows of the training text, each with the symbol that follows it.
    pub fn training_batch(&self, mut generator: impl Rng, device: &Device) -> Tensor<2, Int> {
        let starts = (0..BATCH).map(|_| generator.random_range(0..self.training.len() - WINDOW));
        windows(&self.training, &Vec::from_iter(starts), device)
    }

    /// The validation text, window after window.
    pub fn validation_batches(&self, device: &Device) -> Vec<Tensor<2, Int>> {
        let starts = Vec::from_iter((0..self.validation.len() - WINDOW).step_by(WINDOW));
        starts
            .chunks(BATCH)
            .map(|starts| windows(&self.validation, starts, device))
            .collect()
    }
}

fn windows(text: &[u16], starts: &[usize], device: &Device) -> Tensor<2, Int> {
    let symbols = starts
        .iter()
        .flat_map(|&start| &text[start..=start + WINDOW]);
    let symbols: Vec<i32> = symbols.map(|&symbol| symbol.into()).collect();
    Tensor::from_data(TensorData::new(symbols, [starts.len(), WINDOW + 1]), device)
}
